"""Requests that no honest unit would make. What they bring is recorded like any other answer."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from cryptography.hazmat.primitives.asymmetric import ec
from jwt.utils import base64url_decode, base64url_encode
from msgspec.structs import replace

from evaluation.bench.faults.site import POLICY, Site
from evaluation.bench.faults.wiretap import Tap
from vpki.errors import SecmaceError
from vpki.hashes import hide_target, new_rnd, proof_input
from vpki.keys import SoftwareKey, encode_key, jws
from vpki.period import Period
from vpki.protocol import messages
from vpki.protocol.calls import post
from vpki.protocol.messages import PseudonymRequest
from vpki.protocol.tickets import Ticket
from vpki.transport import ClientIdentity
from vpki.x509.certificates import fingerprint, make_csr

T = TypeVar("T")
_P256_ORDER = ec.SECP256R1().group_order


def flip_s(token: str) -> str:
    """The same JWS under the other signature that anyone can make from it."""
    signed, _, encoded = token.rpartition(".")
    signature = base64url_decode(encoded)
    s = _P256_ORDER - int.from_bytes(signature[32:])
    return f"{signed}.{base64url_encode(signature[:32] + s.to_bytes(32)).decode()}"


def is_refused(attempt: Callable[[], object]) -> bool:
    try:
        attempt()
    except SecmaceError:
        return True
    return False


def stamp() -> dict[str, Any]:
    return {"nonce": messages.new_nonce(), "time": int(time.time())}


def spend(site: Site, tap: Tap, ticket: str, rnd: bytes) -> None:
    """On new keys, for the whole of a ticket that has not begun."""
    claims, lifetime, proven = jws.read(ticket, Ticket).unverified, POLICY.pseudonym_lifetime, []
    for key in (SoftwareKey.generate() for _ in claims.period.split(lifetime)):
        public = encode_key(key.public_key)
        proven.append(messages.ProvenKey(public, key.sign(proof_input(claims.ik, public))))
    request = PseudonymRequest(ticket, rnd, claims.start, claims.end, lifetime, proven, **stamp())
    _send(site, tap, request)


def spend_again(site: Site, tap: Tap, request: PseudonymRequest, *, flipped: bool) -> None:
    ticket = flip_s(request.ticket) if flipped else request.ticket
    _send(site, tap, replace(request, ticket=ticket, keys=request.keys[::-1], **stamp()))


def _send(site: Site, tap: Tap, request: PseudonymRequest) -> None:
    pca = site.directory.find("pca")
    post(tap, pca, "/v1/pseudonyms", request, messages.PseudonymAnswer, request.time)


class Cheater:
    """A vehicle that remembers no ticket, and heeds neither a freeze nor a certificate's end."""

    def __init__(self, site: Site, tap: Tap, name: str, token: str) -> None:
        self.name, self.tap = name, tap
        self._site, self._ltca, self._key = (
            site,
            site.directory.find("ltca"),
            SoftwareKey.generate(),
        )
        request = messages.EnrolmentRequest(token, make_csr(self._key).decode(), **stamp())
        self.ltc = post(
            tap, self._ltca, "/v1/enrolments", request, messages.LtcAnswer, request.time
        ).ltc

    def acquire(self, cell: Period) -> None:
        target = hide_target(self._site.directory.find("pca").id, rnd := new_rnd())
        fields = {"target": target, "start": cell.start, "end": cell.end}
        answer = self._ask("/v1/tickets", messages.TicketRequest, fields, messages.TicketAnswer)
        spend(self._site, self.tap, answer.ticket, rnd)

    def renew(self) -> None:
        """It goes on with its old LTC."""
        fields = {"csr": make_csr(SoftwareKey.generate()).decode()}
        self._ask("/v1/renewals", messages.RenewalRequest, fields, messages.LtcAnswer)

    def _ask(self, path: str, kind: Any, fields: dict[str, Any], answer: type[T]) -> T:
        claims = kind(aud=self._ltca.id, ltc=fingerprint(self.ltc), **fields, **stamp())
        body, identity = jws.sign(claims, self._key), ClientIdentity(self.ltc, self._key)
        message = messages.Wrapped(body)
        return post(self.tap, self._ltca, path, message, answer, claims.time, identity=identity)
