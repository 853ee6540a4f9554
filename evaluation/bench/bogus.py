"""Bogus requests at a steady rate, for a bounded time, to a deployment of the benchmark's own."""

import multiprocessing
import selectors
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import cycle
from multiprocessing.connection import Connection
from urllib.parse import urlsplit

from OpenSSL import SSL

from evaluation.testbed import Deployment
from evaluation.testbed.ports import LOOPBACK
from vpki import jws, wire
from vpki.certificates import fingerprint, to_der
from vpki.hashes import new_rnd
from vpki.keys import SoftwareKey, encode_key
from vpki.listing import Listing
from vpki.messages import ProvenKey, PseudonymRequest, TicketRequest, Wrapped
from vpki.puzzle import HEADER
from vpki.tickets import Ticket
from vpki.tls import new_context, self_signed

# The rate gives way when this many are unanswered, and the result then shows the lower rate.
MOST_UNANSWERED = 256
_LONGEST = 25  # seconds, which keeps the requests' time inside the clock-skew window


@dataclass(frozen=True, slots=True)
class Tally:
    seconds: float
    sent: int  # connections opened
    answers: dict[int, int]  # by HTTP status


@dataclass(frozen=True, slots=True)
class _Forgery:
    port: int
    context: SSL.Context
    message: bytes


@contextmanager
def flooding(
    deployment: Deployment, ltca: Listing, pca: Listing, rate: int
) -> Iterator[list[Tally]]:
    """Half are false certificates and half false tickets. The list has the tally afterwards."""
    forgeries = _forge(deployment, ltca, pca)
    ours, theirs = multiprocessing.Pipe()
    # A process of its own, so that it does not share the honest vehicles' interpreter.
    process = multiprocessing.get_context("fork").Process(
        target=_send, args=(forgeries, rate, theirs), daemon=True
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


def _forge(deployment: Deployment, ltca: Listing, pca: Listing) -> list[_Forgery]:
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
        iss=ltca.id, target=new_rnd(), ik=new_rnd(), start=cell.start, end=cell.end, policy=policy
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


def _send(forgeries: list[_Forgery], rate: int, parent: Connection) -> None:
    answers: dict[int, int] = {}
    turns, sent, started = cycle(forgeries), 0, time.monotonic()
    with selectors.DefaultSelector() as selector:
        selector.register(parent, selectors.EVENT_READ)
        stopped = False
        while not stopped and (elapsed := time.monotonic() - started) < _LONGEST:
            room = MOST_UNANSWERED - len(selector.get_map())
            for _ in range(min(int(elapsed * rate) - sent, room, 8)):
                raw, step = _open(next(turns))
                selector.register(raw, selectors.EVENT_READ, step)
                sent += 1
            for ready, _ in selector.select(1 / rate):
                if ready.data is None:
                    stopped = True
                elif (status := ready.data()) is not None:
                    answers[status] = answers.get(status, 0) + 1
                    selector.unregister(ready.fileobj)
                    ready.fileobj.close()  # type: ignore[union-attr]
    parent.send(Tally(time.monotonic() - started, sent, answers))


def _open(forgery: _Forgery) -> tuple[socket.socket, Callable[[], int | None]]:
    """A new connection, and what to call when it is readable: that returns the status at last."""
    raw = socket.socket()
    raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    raw.connect((LOOPBACK, forgery.port))  # on loopback, at once
    raw.setblocking(False)
    tls, unsent = SSL.Connection(forgery.context, raw), forgery.message
    tls.set_connect_state()

    def step() -> int | None:
        nonlocal unsent
        try:
            if unsent:
                tls.send(unsent)  # with the handshake before it
                unsent = b""
                return None
            return int(tls.recv(4096)[9:12])
        except SSL.WantReadError:
            return None
        except (SSL.Error, ValueError):
            return 0  # no answer

    step()
    return raw, step
