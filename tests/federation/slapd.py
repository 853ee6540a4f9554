"""An OpenLDAP server of the test's own, with the shipped schema and the documented access rule."""

import socket
import subprocess
import time
from base64 import b64decode

from evaluation.testbed import Ports
from tests.support.programs import CHECKOUT, require_file, require_program
from tests.support.waiting import wait_for
from vpki.encoding.pem import to_pem
from vpki.keys import SoftwareKey
from vpki.period import DAY, Period
from vpki.transport.tls import issue_server_certificate
from vpki.x509.certificates import issue_ca, root_name, to_der

SUFFIX = "dc=example,dc=org"
BASE = f"ou=vpki,{SUFFIX}"
PUBLISHER = f"cn=publisher,{SUFFIX}"
PASSWORD = "pässword of the publisher"
SCHEMAS = CHECKOUT / "deploy" / "ldap"

_ENTRIES = f"""\
dn: {SUFFIX}
objectClass: dcObject
objectClass: organization
o: Example
dc: example

dn: {PUBLISHER}
objectClass: person
cn: publisher
sn: publisher
userPassword: {PASSWORD}

dn: {BASE}
objectClass: organizationalUnit
ou: vpki
"""


class Slapd:
    def __init__(self, folder, *, tls=True):
        self.folder, self._tls, self._ports = folder, tls, Ports()
        self.port, self.tls_port = self._ports.reserve(), self._ports.reserve()
        self.url = f"ldap://127.0.0.1:{self.port}"
        self.tls_url = f"ldaps://127.0.0.1:{self.tls_port}"
        self.ca = folder / "ca.pem"

    def __enter__(self):
        core = require_file("/etc/ldap/schema/core.schema")
        (self.folder / "data").mkdir(parents=True)
        configuration = self.folder / "slapd.conf"
        configuration.write_text(f"""\
include {core}
include {SCHEMAS / "secmace.schema"}
moduleload back_mdb
{self._certificates() if self._tls else ""}
database mdb
suffix "{SUFFIX}"
directory {self.folder / "data"}
dbnosync
access to attrs=userPassword by anonymous auth
access to dn.subtree="{BASE}" by dn.exact="{PUBLISHER}" write by * read
""")
        run("slapadd", "-f", configuration, input=_ENTRIES)
        urls = f"{self.url} {self.tls_url}" if self._tls else self.url
        command = [require_program("slapd"), "-d", "0", "-f", configuration, "-h", urls]
        self._process = subprocess.Popen(command)
        wait_for(self._listens, "slapd")
        return self

    def __exit__(self, *_):
        self.stop()
        self._ports.release()

    def stop(self):
        self._process.kill()
        self._process.wait()

    def search(self, query="(objectClass=*)", *attributes):
        """What OpenLDAP's own client sees anonymously, by DN."""
        options = ("-x", "-LLL", "-o", "ldif-wrap=no", "-H", self.url, "-b", BASE, "-s", "one")
        entries = {}
        for block in run("ldapsearch", *options, query, *attributes).split("\n\n"):
            entry = {}
            for line in block.splitlines():
                name, _, value = line.partition(":")
                data = b64decode(value[1:]) if value[0] == ":" else value[1:].encode()
                entry.setdefault(name, []).append(data)
            if entry:
                entries[entry.pop("dn")[0].decode()] = entry
        return entries

    def modify(self, ldif):
        run("ldapmodify", "-x", "-H", self.url, "-D", PUBLISHER, "-w", PASSWORD, input=ldif)

    def _certificates(self):
        now, key, own = int(time.time()), SoftwareKey.generate(), self.folder / "server.pem"
        signer = SoftwareKey.generate()
        name, period = root_name("ldap", signer.public_key), Period(now - DAY, now + DAY)
        ca = issue_ca(name, signer.public_key, period, None, signer, path_length=0)
        leaf = issue_server_certificate(key.public_key, "127.0.0.1", ca, signer, now)
        self.ca.write_bytes(to_pem("CERTIFICATE", to_der(ca)))
        own.write_bytes(to_pem("CERTIFICATE", to_der(leaf)) + key.to_pem())
        return f"TLSCertificateFile {own}\nTLSCertificateKeyFile {own}"

    def _listens(self):
        assert self._process.poll() is None, "slapd stopped"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.tls_port if self._tls else self.port)) == 0


def run(program, *arguments, input=""):
    command = [require_program(program), *arguments]
    done = subprocess.run(command, input=input, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return done.stdout
