"""Verifying the explicit certificates and messages of any IEEE 1609.2 PKI."""

import threading
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from vpki.errors import Code, Refusal
from vpki.its.certificates import Certificate, decode_certificate
from vpki.its.chains import check_regions
from vpki.its.curves import NEIGHBOURS
from vpki.its.headers import DENM, Extras, check_header
from vpki.its.messages import SignedData, decode_signed_data
from vpki.its.permissions import AppPermission
from vpki.its.regions import Bounds, Place
from vpki.its.revocations import Revocations, Span
from vpki.its.store import Chain, Store, check_valid
from vpki.its.times import show_moment
from vpki.kinds.presets import likely_kind
from vpki.period import CLOCK_SKEW
from vpki.profile import Permission

_LONGEST_REMEMBERED = 1024  # bytes of certificates that a message brought


@dataclass(frozen=True, slots=True)
class VerifiedCertificate:
    chain: tuple[Certificate, ...]  # the certificate first, the anchor last
    region_unjudged: str = ""  # why a region may not lie inside its issuer's

    @property
    def certificate(self) -> Certificate:
        return self.chain[0]


@dataclass(frozen=True, slots=True)
class VerifiedMessage:
    payload: bytes
    time: float
    # The application must still judge the payload by this permission's SSP.
    permission: AppPermission
    chain: tuple[Certificate, ...]
    # A current full CRL is lacking for the signer or for a CA above it, so it may be revoked.
    crl_stale: bool
    location: Place | None = None
    region: Place | None = None  # the signer's, or else that of the nearest CA above it with one
    region_unjudged: str = ""  # why the message may be from outside a region of its chain

    @property
    def permissions(self) -> tuple[Permission, ...]:
        """All that the signer holds, without those whose SSP is opaque."""
        held = (each for each in self.signer.permissions if each.opaque is None)
        return tuple(Permission(each.psid, each.bitmap) for each in held)

    @property
    def kind(self) -> str:
        """By its permissions, since a certificate does not name its kind."""
        return likely_kind(self.permissions)

    @property
    def psid(self) -> int:
        return self.permission.psid

    @property
    def signer(self) -> Certificate:
        return self.chain[0]


@dataclass(frozen=True, slots=True)
class UntrustedMessage:
    """A message that `signer` signed. Anyone could have made `signer`."""

    payload: bytes
    time: float | None
    psid: int
    signer: Certificate


class _Signer(NamedTuple):
    """What holds for a signer whatever it signs, and whenever."""

    chain: Chain
    revoked: Certificate | None
    needed_crls: tuple[tuple[Span, ...], ...]
    bounds: Bounds | None


class Verifier:
    """Verifies a stream of messages. It may be shared by threads; new CRLs need a new one.

    Each of `crls` must itself verify: one that was ignored would let a revoked signer through.
    It remembers the last signers whose chains held, so their messages may name them by digest,
    and the CAs' certificates that messages offer.
    """

    def __init__(
        self,
        *,
        anchors: Iterable[bytes],
        certificates: Iterable[bytes] = (),
        crls: Iterable[bytes] = (),
    ) -> None:
        self._store = Store(anchors, certificates)
        self._revocations = Revocations(self._store, crls)
        self._signers: OrderedDict[bytes, _Signer] = OrderedDict()
        self._lock = threading.Lock()

    def verify(self, encoded: bytes, *, now: float, max_age: float) -> VerifiedMessage:
        """The message must be at most `max_age` seconds from `now`, either way."""
        return self.verify_data(decode_signed_data(encoded), now, max_age)

    def knows(self, data: SignedData) -> bool:
        """Whether its signer claims to be under one of the anchors."""
        self.take_offer(data.extras)
        return data.signer_id in self._signers or any(
            self._store.find(each.issuer_id) for each in data.certificates
        )

    def authorities(self) -> list[Certificate]:
        """The CAs that it was given or has learnt."""
        return self._store.authorities()

    @property
    def learnt(self) -> int:
        """How many of those it has from messages."""
        return self._store.learnt

    def verify_data(self, data: SignedData, now: float, max_age: float) -> VerifiedMessage:
        if data.extras or data.psid == DENM:
            check_header(data.psid, data.location, bool(data.certificates), data.extras)
            self.take_offer(data.extras)
        known = self._recall(data)
        certificate = known.chain[0] if known else self._store.signer_of(data, "the message")
        time = data.require_time()
        data.verify(certificate)
        chain, revoked, needed_crls, bounds = known or self._learn(certificate, data.certificates)
        check_valid(chain, time)
        check_freshness(time, data.expires, now, max_age)
        if data.expires:
            check_expiry(data.expires, certificate.validity.end)
        permission = certificate.permission(data.psid)
        if revoked:
            raise Refusal(Code.REVOKED, f"{revoked} is revoked")
        covered = all(
            any(start - CLOCK_SKEW <= now <= end for start, end in spans) for spans in needed_crls
        )
        region = (bounds.narrowest, bounds.judge(data.location)) if bounds else ()
        return VerifiedMessage(
            data.payload, time, permission, chain, not covered, data.location, *region
        )

    def take_offer(self, extras: Extras | None) -> None:
        """The CA's certificate in any message's header, if it leads to an anchor."""
        if extras and extras.offered:
            self._store.learn(extras.offered)

    def _recall(self, data: SignedData) -> _Signer | None:
        signer_id = data.require_signer_id()
        with self._lock:
            if (known := self._signers.get(signer_id)) is None:
                return None
            self._signers.move_to_end(signer_id)
        # An id has only 64 bits.
        if data.certificates and data.certificates[0].encoded != known.chain[0].encoded:
            return None
        return known

    def _learn(self, certificate: Certificate, attached: Sequence[Certificate]) -> _Signer:
        chain = self._store.chain(certificate, attached)
        crls = self._revocations
        signer = _Signer(chain, crls.find_revoked(chain), crls.needed(chain), check_regions(chain))
        if sum(len(c.encoded) for c in chain if not self._store.holds(c)) <= _LONGEST_REMEMBERED:
            with self._lock:
                self._signers[certificate.id] = signer
                if len(self._signers) > NEIGHBOURS:
                    self._signers.popitem(last=False)
        return signer


def verify_certificate(
    encoded: bytes, *, anchors: Sequence[bytes], certificates: Sequence[bytes] = (), now: float
) -> VerifiedCertificate:
    """Check the chain, through `certificates`, to one of `anchors`, and validity at `now`."""
    certificate = decode_certificate(encoded)
    chain = Store(anchors, certificates).chain(certificate)
    check_valid(chain, now)
    bounds = check_regions(chain)
    return VerifiedCertificate(chain, "; ".join(bounds.doubts) if bounds else "")


def verify_own_signature(encoded: bytes, *, certificates: Sequence[bytes] = ()) -> UntrustedMessage:
    """Check only a message's signature, under the certificate that it carries or names."""
    data = decode_signed_data(encoded)
    signer = Store((), certificates).signer_of(data, "the message")
    data.verify(signer)
    return UntrustedMessage(data.payload, data.generated, data.psid, signer)


def verify_message(
    encoded: bytes,
    *,
    anchors: Sequence[bytes],
    certificates: Sequence[bytes] = (),
    crls: Sequence[bytes] = (),
    now: float,
    max_age: float,
) -> VerifiedMessage:
    """For one message. A `Verifier` spares the next ones the work on chains and CRLs."""
    verifier = Verifier(anchors=anchors, certificates=certificates, crls=crls)
    return verifier.verify(encoded, now=now, max_age=max_age)


def check_freshness(time: float, expires: float | None, now: float, max_age: float) -> None:
    if not abs(now - time) <= max_age:
        when = "ago" if time < now else "in the future"
        raise Refusal(
            Code.STALE,
            f"the message was generated {abs(now - time):.3f} s {when}; the limit is {max_age:g} s",
        )
    if expires is not None and (expires < now or expires <= time):
        raise Refusal(Code.STALE, f"the message expired at {show_moment(expires)}")


def check_expiry(expires: float, certificate_end: float) -> None:
    if expires > certificate_end:
        detail = f"the message would last until {show_moment(expires)}, beyond its certificate"
        raise Refusal(Code.EXPIRED, detail)
