"""Verifying the explicit certificates and messages of any IEEE 1609.2 PKI."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from vpki.errors import Code, Refusal
from vpki.its.certificates import MAX_CHAIN, NO_CRACA, Certificate, decode_certificate
from vpki.its.chains import check_chain
from vpki.its.crls import CrlContents, decode_crl_envelope, open_crl
from vpki.its.messages import SignedData, decode_signed_data
from vpki.its.permissions import AppPermission
from vpki.its.times import show_moment
from vpki.period import CLOCK_SKEW
from vpki.revocation import Crl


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


class _Store:
    """The certificates at hand, by id."""

    def __init__(self, anchors: Iterable[bytes], certificates: Iterable[bytes]) -> None:
        self._anchors = {c.id: c for c in map(decode_certificate, anchors)}
        self._known = {c.id: c for c in map(decode_certificate, certificates)} | self._anchors

    def signer_of(self, data: SignedData, what: str) -> Certificate:
        signer_id = data.require_signer_id()
        signer = data.certificates[0] if data.certificates else self._known.get(signer_id)
        if signer is None:
            raise Refusal(Code.UNTRUSTED, f"the signer of {what}, {signer_id.hex()}, is unknown")
        return signer

    def chain(
        self, certificate: Certificate, time: float, attached: Sequence[Certificate] = ()
    ) -> tuple[Certificate, ...]:
        known = {c.id: c for c in attached} | self._known
        chain = [certificate]
        # An id has only 64 bits, so an anchor is recognised by all its bytes.
        while (top := chain[-1]) != self._anchors.get(top.id):
            if top.issuer_id is None:
                raise Refusal(Code.UNTRUSTED, f"the chain ends at {top}, which is not trusted")
            if top.issuer_id not in known:
                raise Refusal(
                    Code.UNTRUSTED, f"the issuer of {top}, {top.issuer_id.hex()}, is unknown"
                )
            if len(chain) == MAX_CHAIN:
                raise Refusal(Code.TOO_DEEP, f"the chain has more than {MAX_CHAIN} certificates")
            chain.append(known[top.issuer_id])
        check_chain(chain)
        # Validities nest, so the lowest decides.
        validity = certificate.validity
        if not validity.start <= time < validity.end:
            raise Refusal(
                Code.EXPIRED, f"{certificate} is valid in {validity}, not at {show_moment(time)}"
            )
        return tuple(chain)

    def crl(self, encoded: bytes) -> CrlContents:
        envelope = decode_crl_envelope(encoded)
        signer = self.signer_of(envelope, "the CRL")
        contents = open_crl(envelope, signer)
        try:
            self.chain(signer, contents.crl.this_update, envelope.certificates)
        except Refusal as refusal:
            raise Refusal(refusal.code, f"a CRL cannot be used: {refusal}") from refusal
        return contents


def verify_certificate(
    encoded: bytes, *, anchors: Sequence[bytes], certificates: Sequence[bytes] = (), now: float
) -> VerifiedCertificate:
    """Check the chain, through `certificates`, to one of `anchors`, and validity at `now`."""
    certificate = decode_certificate(encoded)
    return VerifiedCertificate(_Store(anchors, certificates).chain(certificate, now))


def verify_own_signature(encoded: bytes, *, certificates: Sequence[bytes] = ()) -> UntrustedMessage:
    """Check only a message's signature, under the certificate that it carries or names."""
    data = decode_signed_data(encoded)
    signer = _Store((), certificates).signer_of(data, "the message")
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
    """The message must be at most `max_age` seconds from `now`, either way.

    Each of `crls` must itself verify: one that was ignored would let a revoked signer through.
    """
    data = decode_signed_data(encoded)
    store = _Store(anchors, certificates)
    signer, time = store.signer_of(data, "the message"), data.require_time()
    data.verify(signer)
    chain = store.chain(signer, time, data.certificates)
    check_freshness(time, data.expires, now, max_age)
    permission = signer.permission(data.psid)
    opened = [store.crl(crl) for crl in crls]
    for contents in opened:
        _check_revocation(chain, contents)
    covered = any(_is_full_and_current(c.crl, now) and _governs(c, chain) for c in opened)
    return VerifiedMessage(data.payload, time, permission, chain, crl_stale=not covered)


def check_freshness(time: float, expires: float | None, now: float, max_age: float) -> None:
    if not abs(now - time) <= max_age:
        when = "ago" if time < now else "in the future"
        raise Refusal(
            Code.STALE,
            f"the message was generated {abs(now - time):.3f} s {when}; the limit is {max_age:g} s",
        )
    if expires is not None and expires < max(now, time):
        raise Refusal(Code.STALE, f"the message expired at {show_moment(expires)}")


def _check_revocation(chain: Sequence[Certificate], contents: CrlContents) -> None:
    listed = {entry.identifier for entry in contents.crl.entries}
    for position, certificate in enumerate(chain):
        # Other PKIs list one form of `s` only.
        if _governs(contents, chain[position:]) and listed & set(certificate.crl_identifiers):
            raise Refusal(Code.REVOKED, f"{certificate} is revoked")


def _is_full_and_current(crl: Crl, now: float) -> bool:
    return not crl.delta and crl.this_update - CLOCK_SKEW <= now <= crl.next_update


def _governs(contents: CrlContents, chain: Sequence[Certificate]) -> bool:
    """Whether the CRL may revoke the first certificate of `chain`."""
    named = chain[0].craca_id, chain[0].crl_series
    # ETSI lets no certificate name a CRACA, so its issuer speaks for it.
    if named == (NO_CRACA, 0):
        return chain[0].issuer_id == contents.craca_id
    # The name has three bytes, which a CA outside the chain could match on purpose.
    return named == (contents.craca_id[-3:], contents.series) and any(
        above.id == contents.craca_id for above in chain
    )
