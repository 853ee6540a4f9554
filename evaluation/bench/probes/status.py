import fcntl
import http.client
import secrets
import socket
import struct
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

from django.conf import settings

from authority import clock
from authority.node import current_node
from evaluation.bench.measure import Trial, alternate, timed
from evaluation.bench.peers.local_server import local_server
from evaluation.bench.probes.vehicles import TimingTransport, next_interval
from evaluation.testbed import Node
from evaluation.testbed.ports import LOOPBACK
from obu import Pseudonym
from pca.models import Batch
from pca.revoking import revoke_batch
from vpki import ocsp
from vpki.encoding.pem import to_pem
from vpki.period import to_datetime

_SIOCSIFFLAGS, _IFF_UP = 0x8914, 1
_PORT = 8080  # free, since nothing else is in this network


class Status:
    """Both responders know the same pseudonyms, the last batch revoked, and sign with one key."""

    def __init__(self, count: int) -> None:
        self._transport, self._pca = TimingTransport(), current_node().authority("pca")
        self._key = self._pca.key_at(clock.now())
        batches: list[list[Pseudonym]] = []
        while sum(map(len, batches)) < count:
            batches.append(next_interval(self._transport))
        revoke_batch(self._pca, Batch.objects.latest("pk"), clock.now())
        self._states = {p.serial: "good" for batch in batches for p in batch}
        self._states |= {p.serial: "revoked" for p in batches[-1]}
        self._request = ocsp.build_request(
            list(self._states), self._key.certificate.x509, secrets.token_bytes(16)
        )

    def measure(self, rounds: int, with_openssl: bool) -> dict[str, float]:
        """Each is a server in a process of its own, asked over plain HTTP."""
        folder = settings.SECMACE_HOME
        with ExitStack() as stack:
            if with_openssl:
                with socket.socket() as handle:  # a new network's loopback is down
                    fcntl.ioctl(handle, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _IFF_UP))
            node = Node(folder)
            stack.callback(node.close)
            node.serve()
            port = urlsplit(self._pca.entry.claims.public_url or "").port or 0
            trials: dict[str, Trial] = {"secmace": partial(self._ask, port, "/v1/ocsp")}
            if with_openssl:
                stack.enter_context(local_server(self._prepare_openssl(folder), _PORT, folder))
                trials["openssl"] = partial(self._ask, _PORT, "/")
            return alternate(trials, rounds, warm_up=rounds // 10)

    def _ask(self, port: int, path: str) -> float:
        answers = []

        def ask() -> None:
            with closing(http.client.HTTPConnection(LOOPBACK, port)) as connection:
                connection.request("POST", path, self._request)
                answers.append(connection.getresponse().read())

        elapsed = timed(ask)
        self._check(answers[0])
        return elapsed

    def _check(self, answer: bytes) -> None:
        issuer = self._key.certificate.x509
        statuses = ocsp.read_response(answer, self._request, issuer, clock.now(), clock.skew())
        assert [status.state for status in statuses] == list(self._states.values())

    def _prepare_openssl(self, folder: Path) -> list[object]:
        now = f"{to_datetime(clock.now()):%y%m%d%H%M%SZ}"
        rows = [
            ("V", "491231235959Z", "") if state == "good" else ("R", "491231235959Z", now)
            for state in self._states.values()
        ]
        lines = [
            "\t".join([*row, serial.hex().upper(), "unknown", f"/CN={serial.hex()}\n"])
            for row, serial in zip(rows, self._states, strict=True)
        ]
        (folder / "index.txt").write_text("".join(lines))
        (folder / "ca.pem").write_bytes(to_pem("CERTIFICATE", self._key.certificate.der))
        return [
            *("openssl", "ocsp", "-index", "index.txt", "-CA", "ca.pem", "-rsigner", "ca.pem"),
            *("-rkey", self._key.location, "-nmin", 10, "-ignore_err", "-port", _PORT),
        ]
