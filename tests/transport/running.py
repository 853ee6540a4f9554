"""Starting the test site and talking to it."""

import http.client
import json
import os
import socket
import ssl
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from tests.support.programs import CHECKOUT
from tests.transport.pki import new_authority, new_server, write_tls_file
from vpki.transport import HttpsTransport


def eventually(condition):
    for _ in range(3000):
        if result := condition():
            return result
        time.sleep(0.01)
    raise AssertionError("it never happened")


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    except (FileNotFoundError, ProcessLookupError):
        return True


def read_answer(connection):
    answer = http.client.HTTPResponse(connection)
    answer.begin()
    return answer


class Site:
    def __init__(self, home, options):
        self.home = home
        self.root = new_authority("root")
        self.authority = new_authority("authority", self.root)
        self.renew(new_server(self.authority), options.get("key_passphrase"))
        with (home / "log").open("w") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "tests.transport.site", json.dumps(options)],
                cwd=home,
                env=os.environ | {"PYTHONPATH": str(CHECKOUT)},
                stdout=subprocess.PIPE,
                stderr=log,
            )
        line = self.process.stdout.readline()
        assert line, self.log
        self.ports = json.loads(line)

    @property
    def log(self):
        return (self.home / "log").read_text()

    def renew(self, server, passphrase=None):
        write_tls_file(self.home / "tls.pem", server, self.authority, passphrase)

    def pids(self, name):
        path = self.home / name
        return [int(line) for line in path.read_text().split()] if path.exists() else []

    def request(self, path="/", listener="public", method="GET", **options):
        options.setdefault("issuers", [self.authority.certificate])
        url = f"https://127.0.0.1:{self.ports[listener]}{path}"
        return HttpsTransport(30).request(method, url, **options)

    def seen(self, *arguments, **options):
        """What the application saw of a request."""
        return json.loads(self.request(*arguments, **options).body)

    def connect(self, listener):
        address = ("127.0.0.1", self.ports[listener])
        return socket.create_connection(address, timeout=30)

    def connect_tls(self, listener="public", newest=ssl.TLSVersion.TLSv1_3):
        """Through the standard library, which checks the chain up to the root."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(cadata=self.root.identity.certificate)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        context.maximum_version = newest
        return context.wrap_socket(self.connect(listener), server_hostname="127.0.0.1")


@contextmanager
def running(home, **options):
    site = Site(home, options)
    try:
        yield site
    finally:
        site.process.terminate()
        site.process.wait(60)
        site.process.stdout.close()
