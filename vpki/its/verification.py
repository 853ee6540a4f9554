"""Verifying the explicit certificates and messages of any IEEE 1609.2 PKI."""

import threading
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from vpki.errors import Code, Refusal
from vpki.its.certificates import Certificate, decode_certificate
from vpki.its.curves import NEIGHBOURS
from vpki.its.messages import SignedData, decode_signed_data
from vpki.its.permissions import AppPermission
from vpki.its.store import Chain, Store, check_valid, governs
from vpki.its.times import show_moment
from vpki.period import CLOCK_SKEW
from vpki.revocation import Crl

_LONGEST_REMEMBERED = 1024  # bytes of certificates that a message brought


@dataclass(frozen=True, slots=True)
class VerifiedCertificate:
    chain: tuple[Certificate, ...]  # the certificate first, the anchor last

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
    # No current full CRL governs the signer, so it may be revoked all the same.
    crl_stale: bool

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
    full_crls: tuple[Crl, ...]


class Verifier:
    """Verifies a stream of messages. It may be shared by threads; new CRLs need a new one.

    Each of `crls` must itself verify: one that was ignored would let a revoked signer through.
    It remembers the last signers whose chains held, so their messages may name them by digest.
    """

    def __init__(
        self,
        *,
        anchors: Iterable[bytes],
        certificates: Iterable[bytes] = (),
        crls: Iterable[bytes] = (),
    ) -> None:
        self._store = Store(anchors, certificates)
        self._crls = [
            (replace(c, crl=replace(c.crl, entries=())), {e.identifier for e in c.crl.entries})
            for c in map(self._store.crl, crls)
        ]
        self._signers: OrderedDict[bytes, _Signer] = OrderedDict()
        self._lock = threading.Lock()

    def verify(self, encoded: bytes, *, now: float, max_age: float) -> VerifiedMessage:
        """The message must be at most `max_age` seconds from `now`, either way."""
        data = decode_signed_data(encoded)
        known = self._recall(data)
        certificate = known.chain[0] if known else self._store.signer_of(data, "the message")
        time = data.require_time()
        data.verify(certificate)
        chain, revoked, full_crls = known or self._learn(certificate, data.certificates)
        check_valid(chain, time)
        check_freshness(time, data.expires, now, max_age)
        permission = certificate.permission(data.psid)
        if revoked:
            raise Refusal(Code.REVOKED, f"{revoked} is revoked")
        covered = any(crl.this_update - CLOCK_SKEW <= now <= crl.next_update for crl in full_crls)
        return VerifiedMessage(data.payload, time, permission, chain, crl_stale=not covered)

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
        full_crls = tuple(c.crl for c, _ in self._crls if not c.crl.delta and governs(c, chain))
        signer = _Signer(chain, self._find_revoked(chain), full_crls)
        if sum(len(c.encoded) for c in chain if not self._store.holds(c)) <= _LONGEST_REMEMBERED:
            with self._lock:
                self._signers[certificate.id] = signer
                if len(self._signers) > NEIGHBOURS:
                    self._signers.popitem(last=False)
        return signer

    def _find_revoked(self, chain: Chain) -> Certificate | None:
        for contents, listed in self._crls:
            for position, certificate in enumerate(chain):
                # Other PKIs list one form of `s` only.
                if governs(contents, chain[position:]) and not listed.isdisjoint(
                    certificate.crl_identifiers
                ):
                    return certificate
        return None


def verify_certificate(
    encoded: bytes, *, anchors: Sequence[bytes], certificates: Sequence[bytes] = (), now: float
) -> VerifiedCertificate:
    """Check the chain, through `certificates`, to one of `anchors`, and validity at `now`."""
    certificate = decode_certificate(encoded)
    chain = Store(anchors, certificates).chain(certificate)
    check_valid(chain, now)
    return VerifiedCertificate(chain)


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
    if expires is not None and expires < max(now, time):
        raise Refusal(Code.STALE, f"the message expired at {show_moment(expires)}")
