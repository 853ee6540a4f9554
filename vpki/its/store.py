"""The certificates that a verifier holds, and the chains and CRLs that they bear out."""

from collections.abc import Iterable, Sequence
from contextlib import suppress

from vpki.errors import Code, Refusal
from vpki.its.certificates import MAX_CHAIN, NO_CRACA, Certificate, decode_certificate
from vpki.its.chains import check_end_entity, check_links
from vpki.its.crls import CrlContents, decode_crl_envelope, open_crl
from vpki.its.messages import SignedData, unknown_signer
from vpki.its.times import show_moment

Chain = tuple[Certificate, ...]  # a certificate first, its anchor last
_MOST_LEARNT = 1024


class Store:
    def __init__(self, anchors: Iterable[bytes], certificates: Iterable[bytes]) -> None:
        self._anchors = {c.id: c for c in map(decode_certificate, anchors)}
        self._known = {c.id: c for c in map(decode_certificate, certificates)} | self._anchors
        # The issuers, among those held, whose own chains were found sound.
        self._sound: set[bytes] = set()
        self.learnt = 0

    def holds(self, certificate: Certificate) -> bool:
        return self._known.get(certificate.id) is certificate

    def find(self, certificate_id: bytes | None) -> Certificate | None:
        return self._known.get(certificate_id or b"")

    def authorities(self) -> list[Certificate]:
        return [each for each in list(self._known.values()) if each.grants]

    def learn(self, encoded: bytes) -> Certificate | None:
        """Keep a CA's certificate from the air, if it is new and leads to an anchor."""
        with suppress(Refusal):
            certificate = decode_certificate(encoded)
            if certificate.grants and not self.find(certificate.id) and self.learnt < _MOST_LEARNT:
                check_links(self._find_chain(certificate, {}))
                self._known[certificate.id], self.learnt = certificate, self.learnt + 1
                return certificate
        return None

    def signer_of(self, data: SignedData, what: str) -> Certificate:
        signer_id = data.require_signer_id()
        signer = data.certificates[0] if data.certificates else self._known.get(signer_id)
        if signer is None:
            raise unknown_signer(signer_id, what)
        return signer

    def chain(self, certificate: Certificate, attached: Sequence[Certificate] = ()) -> Chain:
        """Checked in everything but the time."""
        chain = self._find_chain(certificate, {c.id: c for c in attached})
        issuers = chain[1:]
        if not issuers:
            check_links(chain)
        elif not (self.holds(issuers[0]) and issuers[0].id in self._sound):
            check_links(issuers)
            if all(map(self.holds, issuers)):
                self._sound.add(issuers[0].id)
        check_end_entity(chain)
        return chain

    def _find_chain(self, certificate: Certificate, attached: dict[bytes, Certificate]) -> Chain:
        chain = [certificate]
        # An id has only 64 bits, so an anchor is recognised by all its bytes.
        while (top := chain[-1]) != self._anchors.get(top.id):
            if top.issuer_id is None:
                raise Refusal(Code.UNTRUSTED, f"the chain ends at {top}, which is not trusted")
            issuer = self._known.get(top.issuer_id) or attached.get(top.issuer_id)
            if issuer is None:
                raise Refusal(
                    Code.UNTRUSTED, f"the issuer of {top}, {top.issuer_id.hex()}, is unknown"
                )
            if len(chain) == MAX_CHAIN:
                raise Refusal(Code.TOO_DEEP, f"the chain has more than {MAX_CHAIN} certificates")
            chain.append(issuer)
        return tuple(chain)

    def crl(self, encoded: bytes) -> CrlContents:
        envelope = decode_crl_envelope(encoded)
        signer = self.signer_of(envelope, "the CRL")
        contents = open_crl(envelope, signer)
        try:
            check_valid(self.chain(signer, envelope.certificates), contents.crl.this_update)
        except Refusal as refusal:
            raise Refusal(refusal.code, f"a CRL cannot be used: {refusal}") from refusal
        return contents

    def root_of(self, crl: SignedData) -> Certificate:
        """The root that signed a CRL of authorities, which must have the key of an anchor."""
        root = self.signer_of(crl, "the CRL")
        crl.verify(root, "the CRL")
        if root.issuer_id or all(root.key != anchor.key for anchor in self._anchors.values()):
            raise Refusal(Code.UNTRUSTED, f"a CRL cannot be used: {root} is not a trusted root")
        check_links((root,))
        root.permission(crl.psid)
        check_valid((root,), crl.require_time())
        return root


def check_valid(chain: Chain, time: float) -> None:
    # Validities nest, so the lowest decides.
    validity = chain[0].validity
    if not validity.start <= time < validity.end:
        raise Refusal(
            Code.EXPIRED, f"{chain[0]} is valid in {validity}, not at {show_moment(time)}"
        )


def governs(contents: CrlContents, chain: Chain) -> bool:
    """Whether the CRL may revoke the first certificate of `chain`."""
    named = chain[0].craca_id, chain[0].crl_series
    # ETSI lets no certificate name a CRACA, so its issuer speaks for it.
    if named == (NO_CRACA, 0):
        return chain[0].issuer_id == contents.craca_id
    # The name has three bytes, which a CA outside the chain could match on purpose.
    return named == (contents.craca_id[-3:], contents.series) and any(
        above.id == contents.craca_id for above in chain
    )
