"""Bogus requests at a steady rate, for a bounded time, to a deployment of the benchmark's own."""

import multiprocessing
import selectors
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import cycle
from multiprocessing.connection import Connection
from urllib.parse import urlsplit

from OpenSSL import SSL

from evaluation.testbed import Deployment
from evaluation.testbed.ports import LOOPBACK
from vpki.directory.entries import VerifiedEntry
from vpki.encoding import wire
from vpki.hashes import new_rnd
from vpki.keys import CURVE, SoftwareKey, encode_key, jws
from vpki.protocol.messages import ProvenKey, PseudonymRequest, TicketRequest, Wrapped
from vpki.protocol.puzzle import HEADER
from vpki.protocol.tickets import Ticket
from vpki.transport.tls import RECORD_BYTES, new_context, self_signed
from vpki.x509.certificates import fingerprint, to_der

# The rate gives way when this many are unanswered, and the result then shows the lower rate.
MOST_UNANSWERED = 256
_LONGEST = 25  # seconds, which keeps the requests' time inside the clock-skew window


@dataclass(frozen=True, slots=True)
class Tally:
    seconds: float
    sent: int
    connections: int
    answers: dict[int, int]  # by HTTP status


@dataclass(frozen=True, slots=True)
class _Forgery:
    port: int
    context: SSL.Context
    message: bytes


@contextmanager
def flooding(
    deployment: Deployment, ltca: VerifiedEntry, pca: VerifiedEntry, rate: int, *, reuse: bool
) -> Iterator[list[Tally]]:
    """Half are false certificates and half false tickets. The list has the tally afterwards.

    With `reuse`, a connection that the server leaves open carries a later request.
    """
    forgeries = _forge(deployment, ltca, pca)
    ours, theirs = multiprocessing.Pipe()
    # A process of its own, so that it does not share the honest vehicles' interpreter.
    process = multiprocessing.get_context("fork").Process(
        target=_send, args=(forgeries, rate, reuse, theirs), daemon=True
    )
    process.start()
    theirs.close()
    tallies: list[Tally] = []
    try:
        yield tallies
        with suppress(BrokenPipeError):  # its time ran out first
            ours.send("stop")
        tallies.append(ours.recv())
    finally:
        process.kill()
        process.join()
        ours.close()


def _forge(deployment: Deployment, ltca: VerifiedEntry, pca: VerifiedEntry) -> list[_Forgery]:
    """Well formed and signed with the wrong key, so that only the signature gives them away."""
    now, key = int(time.time()), SoftwareKey.generate()
    policy = ltca.policy_at(now)
    cell = policy.cell(now)
    certificate = self_signed("not a vehicle", key, now)
    asked = TicketRequest(
        fingerprint(to_der(certificate)),
        new_rnd(),
        cell.start,
        cell.end,
        aud=ltca.id,
        nonce=1,
        time=now,
    )
    claims = Ticket(
        iss=ltca.id,
        target=new_rnd(),
        ik=new_rnd(),
        hops=new_rnd(),
        start=cell.start,
        end=cell.end,
        policy=policy,
    )
    header = {"kid": ltca.certificate_at(now).key_id}
    ticket = jws.sign_bytes(wire.encode(claims), Ticket.typ(), key, header)
    keys = [ProvenKey(encode_key(key.public_key), key.sign(b""))] * 10
    spent = PseudonymRequest(
        ticket, new_rnd(), cell.start, cell.end, policy.pseudonym_lifetime, keys, nonce=1, time=now
    )
    mutual = new_context()
    mutual.use_certificate(certificate)
    mutual.use_privatekey(key.private_key)

    def forgery(name: str, context: SSL.Context, path: str, message: object) -> _Forgery:
        context.set_tmp_ecdh(CURVE)  # the key exchange that costs the sender least
        body = wire.encode(message)
        head = (
            f"POST {path} HTTP/1.1\r\nHost: {LOOPBACK}\r\nContent-Type: application/json\r\n"
            f"{HEADER}: 1.{now + 60}.{'0' * 32}.{'0' * 64}\r\n"  # costs the whole chain to refute
            f"Content-Length: {len(body)}\r\n\r\n"
        )
        return _Forgery(urlsplit(deployment.urls[name]).port or 0, context, head.encode() + body)

    return [
        forgery(ltca.name, mutual, "/v1/tickets", Wrapped(jws.sign(asked, key))),
        forgery(pca.name, new_context(), "/v1/pseudonyms", spent),
    ]


def _send(forgeries: list[_Forgery], rate: int, reuse: bool, parent: Connection) -> None:
    answers: dict[int, int] = {}
    idle: dict[int, list[_Line]] = {forgery.port: [] for forgery in forgeries}
    turns, sent, opened, started = cycle(forgeries), 0, 0, time.monotonic()
    with selectors.DefaultSelector() as selector:
        selector.register(parent, selectors.EVENT_READ)
        stopped = False
        while not stopped and (elapsed := time.monotonic() - started) < _LONGEST:
            room = MOST_UNANSWERED + 1 - len(selector.get_map())
            for _ in range(min(int(elapsed * rate) - sent, room, 8)):
                forgery = next(turns)
                opened += not idle[forgery.port]
                line = idle[forgery.port].pop(0) if idle[forgery.port] else _Line(forgery)
                line.begin()
                selector.register(line.raw, selectors.EVENT_READ, line)
                sent += 1
            for ready, _ in selector.select(1 / rate):
                if (line := ready.data) is None:
                    stopped = True
                elif (answer := line.step()) is not None:
                    status = int(answer[9:12] or 0)
                    answers[status] = answers.get(status, 0) + 1
                    selector.unregister(line.raw)
                    if reuse and b"Connection: keep-alive" in answer:
                        idle[line.forgery.port].append(line)
                    else:
                        line.raw.close()
    parent.send(Tally(time.monotonic() - started, sent, opened, answers))


class _Line:
    """One connection, with at most one request on it at a time."""

    def __init__(self, forgery: _Forgery) -> None:
        self.forgery, self.raw, self._unsent = forgery, socket.socket(), False
        self.raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.raw.connect((LOOPBACK, forgery.port))  # on loopback, at once
        self.raw.setblocking(False)
        self._tls = SSL.Connection(forgery.context, self.raw)
        self._tls.set_connect_state()

    def begin(self) -> None:
        self._unsent = True
        self.step()

    def step(self) -> bytes | None:
        """The answer once it has come, which is empty if the connection broke."""
        try:
            if not self._unsent:
                return self._tls.recv(RECORD_BYTES)
            self._tls.send(self.forgery.message)  # after the handshake, if one is due
            self._unsent = False
        except SSL.WantReadError:
            pass
        except SSL.Error:
            return b""
        return None
