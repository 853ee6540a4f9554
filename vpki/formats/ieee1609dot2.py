"""Pseudonyms, messages and CRLs as V2X radios exchange them."""

from functools import lru_cache
from typing import Any

from vpki.errors import Code, Refusal
from vpki.formats.base import Issuer, Lookup, Message, Mint, Pseudonym
from vpki.formats.ieee1609dot2_neighbours import hash_of, is_as_minted, usual_crl_identifiers
from vpki.its.crls import decode_crl_envelope, open_crl, sign_crl
from vpki.its.curves import NEIGHBOURS, sign, spki_of
from vpki.its.headers import Extras
from vpki.its.messages import decode_signed_data, sign_data, unknown_signer
from vpki.its.neighbours import LONGEST_CACHED
from vpki.its.neighbours import decode_neighbour as _decode
from vpki.its.pseudonyms import Template, choose_psid, find_ik, template_for
from vpki.its.regions import Circle, Location
from vpki.its.times import HOURS
from vpki.keys import Signer
from vpki.limits import MAX_MESSAGE_BYTES
from vpki.period import Period
from vpki.revocation import Crl

_FLAGS, _WITH_REGION = 12, b"\x50"  # where a pseudonym says which fields it has


def _template(issuer: Issuer) -> Template:
    if not issuer.certificate.its_chain:
        name = issuer.certificate.subject.name
        raise Refusal(Code.UNTRUSTED, f"{name} has no IEEE 1609.2 certificate")
    return template_for(issuer.certificate.its_chain[0], issuer.profile, issuer.kind, issuer.region)


def _read(encoded: bytes) -> Pseudonym:
    certificate = _decode(encoded)
    ik = find_ik(certificate)
    key = spki_of(certificate.key)
    if certificate.issuer_id is None:
        raise Refusal(Code.UNTRUSTED, "the pseudonym is self-signed")
    return Pseudonym(
        format=Ieee1609Dot2Format.name,
        encoded=certificate.encoded,
        key=key,
        period=certificate.validity.period,
        ik=ik,
        issuer_reference=certificate.issuer_id,
    )


_read_cached = lru_cache(maxsize=NEIGHBOURS)(_read)


class Ieee1609Dot2Format:
    name = "ieee1609dot2"
    crl_media_type = "application/octet-stream"

    def issuer_reference(self, issuer: Issuer) -> bytes:
        return _template(issuer).issuer.id

    def reference(self, pseudonym: Pseudonym) -> bytes:
        return hash_of(pseudonym.encoded)[-8:]

    def minter(self, issuer: Issuer, signer: Signer) -> Mint:
        template = _template(issuer)
        header, issuer_hash = template.header, template.issuer.hash

        def mint(key: bytes, period: Period, ik: bytes) -> bytes:
            to_be_signed = template.to_be_signed(key, period, ik, issuer.in_hours)
            return header + to_be_signed + sign(signer, to_be_signed, issuer_hash)

        return mint

    def read(self, encoded: bytes) -> Pseudonym:
        """The result holds the canonical bytes, however the key and `r` were written."""
        return (_read_cached if len(encoded) <= LONGEST_CACHED else _read)(bytes(encoded))

    def as_stated(self, pseudonym: Pseudonym, issuer: Issuer) -> Issuer:
        """A kind is known by its permissions."""
        region = None
        if pseudonym.encoded[_FLAGS : _FLAGS + 1] == _WITH_REGION:
            stated: dict[str, Any] = _decode(pseudonym.encoded).region or {}
            if "centre" in stated:
                region = Circle(**stated["centre"], radius=stated["radius_metres"])
        certificate, profile = _template(issuer).issuer.encoded, issuer.profile
        for kind in profile.kinds:
            if kind.is_public == (region is not None) and template_for(
                certificate, profile, kind.name, region
            ).fits(pseudonym.encoded):
                return issuer.for_kind(kind.name, region)
        return issuer

    def verify(self, pseudonym: Pseudonym, issuer: Issuer) -> None:
        template = _template(issuer)
        if is_as_minted(pseudonym, template):
            return
        pca = template.issuer  # and what follows names the fault
        certificate = _decode(pseudonym.encoded)
        if not certificate.encoded.startswith(template.header):
            raise Refusal(Code.UNTRUSTED, f"the pseudonym was not issued by {pca}")
        signed = certificate.to_be_signed
        certificate.signature.verify(pca.key, signed, pca.encoded, "the pseudonym")
        in_hours = issuer.in_hours and certificate.validity.unit == HOURS
        expected = template.to_be_signed(pseudonym.key, pseudonym.period, pseudonym.ik, in_hours)
        if signed != expected or certificate.encoded != pseudonym.encoded:
            raise Refusal(Code.MALFORMED, "the pseudonym differs from the profile of its PCA")

    def sign_message(
        self,
        pseudonym: Pseudonym,
        signer: Signer,
        payload: bytes,
        time: float,
        *,
        psid: int | None = None,
        attach: bool = True,
        location: Location | None = None,
        extras: Extras | None = None,
    ) -> bytes:
        certificate = _decode(pseudonym.encoded)
        psid, curve = choose_psid(certificate, psid), certificate.key.curve
        encoded = sign_data(
            payload,
            psid,
            time,
            pseudonym.encoded,
            signer,
            attach=attach,
            location=location,
            curve=curve,
            extras=extras,
        )
        if len(encoded) > MAX_MESSAGE_BYTES:
            raise Refusal(
                Code.TOO_LARGE, f"the message would be larger than {MAX_MESSAGE_BYTES:,} bytes"
            )
        return encoded

    def read_message(self, encoded: bytes, lookup: Lookup | None = None) -> Message:
        data = decode_signed_data(encoded)
        signer_id, time = data.require_signer_id(), data.require_time()
        if data.certificates:
            certificate = data.certificates[0]
            pseudonym = self.read(certificate.encoded)
        elif lookup and (known := lookup(signer_id)) and self.reference(known) == signer_id:
            certificate, pseudonym = _decode(known.encoded), known
        else:
            raise unknown_signer(signer_id)
        data.verify(certificate)
        psid = choose_psid(certificate, data.psid)
        header = psid, data.expires, data.location, not data.certificates, data.extras
        return Message(data.payload, time, pseudonym, *header)

    def crl_identifiers(self, pseudonym: Pseudonym) -> list[bytes]:
        return (
            usual_crl_identifiers(pseudonym.encoded) or _decode(pseudonym.encoded).crl_identifiers
        )

    def build_crl(self, crl: Crl, issuer: Issuer, signer: Signer) -> bytes:
        return sign_crl(crl, _template(issuer).issuer, signer)

    def read_crl(self, encoded: bytes, issuer: Issuer) -> Crl:
        return open_crl(decode_crl_envelope(encoded), _template(issuer).issuer).crl
