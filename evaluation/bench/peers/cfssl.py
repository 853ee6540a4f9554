"""cfssl over HTTP on one connection, with no database."""

import http.client
import json
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from cryptography import x509
from cryptography.x509.oid import NameOID

from evaluation.bench.measure import Trial, timed
from evaluation.bench.peers.local_server import local_server
from evaluation.testbed.ports import LOOPBACK, Ports
from vpki.directory.root import Root
from vpki.errors import SecmaceError
from vpki.keys import SoftwareKey
from vpki.x509.certificates import make_csr


@contextmanager
def cfssl(count: int) -> Iterator[Trial | None]:
    program = shutil.which("cfssl")
    if program is None:
        yield None
        return
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "vehicle")])
    bodies = [
        json.dumps({"certificate_request": make_csr(SoftwareKey.generate(), subject).decode()})
        for _ in range(count)
    ]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        Root.create(folder, "peer", int(time.time()))
        ports = Ports()
        stack.callback(ports.release)
        port, key = ports.reserve(), next(folder.glob("keys/*.pem"))
        options = ["-address", LOOPBACK, "-port", port, "-ca", "root.pem", "-ca-key", key]
        stack.enter_context(local_server([program, "serve", *options], port, folder))
        connection = stack.enter_context(closing(http.client.HTTPConnection(LOOPBACK, port)))

        def sign_all() -> None:
            for body in bodies:
                connection.request("POST", "/api/v1/cfssl/sign", body.encode())
                answer = connection.getresponse().read()
                if b"BEGIN CERTIFICATE" not in answer:
                    raise SecmaceError(f"cfssl refused: {answer[:200]!r}")

        yield lambda: timed(sign_all)
