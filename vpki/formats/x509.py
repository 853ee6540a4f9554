"""Pseudonyms as X.509 certificates, messages as JWS, and CRLs after RFC 5280."""

import base64
import hashlib
import re
from collections.abc import Mapping
from functools import lru_cache

from cryptography import x509
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from vpki.encoding import der
from vpki.encoding.wire import IN_SECONDS
from vpki.errors import Code, Refusal
from vpki.formats.base import SERIAL_BYTES, Issuer, Lookup, Message, Mint, Pseudonym, serial_of
from vpki.formats.x509_neighbours import MESSAGE_TYPE as MESSAGE_TYPE
from vpki.its.headers import Extras
from vpki.its.messages import unknown_signer
from vpki.its.regions import Circle, Location
from vpki.keys import Signer, decode_key, encode_key, jws, require_p256, verify_signature
from vpki.limits import MAX_MESSAGE_BYTES
from vpki.period import LAST_SECOND, Period
from vpki.profile import ORDINARY
from vpki.revocation import Crl
from vpki.x509.crl import build_crl, read_crl

_IK_DIGITS = 64
_IK = re.compile(f"[0-9a-f]{{{_IK_DIGITS}}}")
_VERSION_3 = der.explicit(0, der.unsigned(b"\x02"))
_BEFORE_SERIAL = der.unsigned(serial_of(bytes(SERIAL_BYTES)))[:-SERIAL_BYTES]
# Around the signed part and before the signature, in a certificate of 256 to 65,535 bytes.
_ENVELOPE_BYTES = len(der.signed(bytes(256), b"")) - 256
_SIGNING_ONLY = x509.KeyUsage(True, *[False] * 8)


def _subject_before_ik(kind: str, region: Circle | None) -> bytes:
    stated = {
        NameOID.ORGANIZATIONAL_UNIT_NAME: "" if kind == ORDINARY else kind,
        NameOID.LOCALITY_NAME: str(region or ""),
        NameOID.PSEUDONYM: "0" * _IK_DIGITS,
    }
    name = x509.Name(x509.NameAttribute(oid, value) for oid, value in stated.items() if value)
    return name.public_bytes()[:-_IK_DIGITS]


_ORDINARY_SUBJECT = _subject_before_ik(ORDINARY, None)


class _Template:
    """All that one issuer's pseudonyms of one kind share, encoded once."""

    def __init__(self, certificate: bytes, kind: str, region: Circle | None) -> None:
        self._subject = _subject_before_ik(kind, region)
        issuer = x509.load_der_x509_certificate(certificate)
        self.reference = der.key_identifier(issuer)
        self._algorithm_and_issuer = der.ECDSA_WITH_SHA256 + issuer.subject.public_bytes()
        extensions = der.sequence(
            der.extension(_SIGNING_ONLY, critical=True),
            der.extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH])),
            der.authority_key_extension(issuer),
        )
        self._extensions = der.explicit(3, extensions)

    def to_be_signed(self, key: bytes, period: Period, ik: bytes) -> bytes:
        if 2 * len(ik) != _IK_DIGITS:
            raise Refusal(Code.MALFORMED, f"an IK has {_IK_DIGITS // 2} bytes, not {len(ik)}")
        return der.sequence(
            _VERSION_3,
            _BEFORE_SERIAL,
            serial_of(ik),
            self._algorithm_and_issuer,
            _validity(period.start, period.end),
            self._subject,
            ik.hex().encode(),
            key,
            self._extensions,
        )


_cached_template = lru_cache(maxsize=256)(_Template)


def _template(issuer: Issuer) -> _Template:
    return _cached_template(issuer.certificate.der, issuer.kind, issuer.region)


@lru_cache(maxsize=4096)  # on a grid, every vehicle asks for the same slots
def _validity(start: int, end: int) -> bytes:
    # notAfter is inclusive: `end` itself belongs to the next pseudonym.
    return der.sequence(der.x509_time(start), der.x509_time(end - 1))


def _require_within(issuer: Issuer, period: Period) -> None:
    certificate = issuer.certificate
    if not certificate.period.covers(period):
        raise Refusal(
            Code.OUTLIVES_ISSUER,
            f"{period} is not within the certificate of {certificate.subject.name}, "
            f"{certificate.period}",
        )


def _read_ik(certificate: x509.Certificate) -> bytes:
    for attribute in certificate.subject.get_attributes_for_oid(NameOID.PSEUDONYM):
        if isinstance(attribute.value, str) and _IK.fullmatch(attribute.value):
            return bytes.fromhex(attribute.value)
    raise Refusal(Code.MALFORMED, "the certificate is not a pseudonym: its subject holds no IK")


def _read_issuer_reference(certificate: x509.Certificate) -> bytes:
    for extension in certificate.extensions:
        value = extension.value
        if isinstance(value, x509.AuthorityKeyIdentifier) and value.key_identifier:
            return value.key_identifier
    raise Refusal(Code.MALFORMED, "the pseudonym does not name the key of its issuer")


def _decode_header(value: object, name: str) -> bytes:
    try:
        if isinstance(value, str):
            return base64.b64decode(value + "=" * (-len(value) % 4), b"-_", validate=True)
    except ValueError:
        pass
    raise Refusal(Code.MALFORMED, f"the {name} header of the message is not base64")


class X509Format:
    name = "x509"
    crl_media_type = "application/pkix-crl"

    def issuer_reference(self, issuer: Issuer) -> bytes:
        return _template(issuer).reference

    def reference(self, pseudonym: Pseudonym) -> bytes:
        return hashlib.sha256(pseudonym.encoded).digest()

    def minter(self, issuer: Issuer, signer: Signer) -> Mint:
        template = _template(issuer)

        def mint(key: bytes, period: Period, ik: bytes) -> bytes:
            _require_within(issuer, period)
            to_be_signed = template.to_be_signed(key, period, ik)
            return der.signed(to_be_signed, signer.sign(to_be_signed))

        return mint

    def read(self, encoded: bytes) -> Pseudonym:
        encoded = bytes(encoded)
        if len(encoded) > MAX_MESSAGE_BYTES:
            raise Refusal(
                Code.TOO_LARGE, f"the pseudonym is larger than {MAX_MESSAGE_BYTES:,} bytes"
            )
        try:
            certificate = x509.load_der_x509_certificate(encoded)
            return Pseudonym(
                format=self.name,
                encoded=encoded,
                ik=_read_ik(certificate),
                key=encode_key(require_p256(certificate.public_key())),
                period=Period(
                    int(certificate.not_valid_before_utc.timestamp()),
                    int(certificate.not_valid_after_utc.timestamp()) + 1,
                ),
                issuer_reference=_read_issuer_reference(certificate),
            )
        except der.PARSE_ERRORS as error:
            raise Refusal(
                Code.MALFORMED, "the pseudonym is not a valid X.509 certificate"
            ) from error

    def as_stated(self, pseudonym: Pseudonym, issuer: Issuer) -> Issuer:
        if _ORDINARY_SUBJECT in pseudonym.encoded:
            return issuer
        try:
            subject = x509.load_der_x509_certificate(pseudonym.encoded).subject
            stated = {attribute.oid: str(attribute.value) for attribute in subject}
            region = stated.get(NameOID.LOCALITY_NAME)
            kind = stated.get(NameOID.ORGANIZATIONAL_UNIT_NAME, ORDINARY)
            return issuer.for_kind(kind, Circle.parse(region) if region else None)
        except (Refusal, *der.PARSE_ERRORS):
            return issuer  # from whose pseudonyms it then differs

    def verify(self, pseudonym: Pseudonym, issuer: Issuer) -> None:
        pca = issuer.certificate
        template = _template(issuer)
        if pseudonym.issuer_reference != template.reference:
            raise Refusal(Code.UNTRUSTED, f"the pseudonym was not issued by {pca.subject.name}")
        expected = template.to_be_signed(pseudonym.key, pseudonym.period, pseudonym.ik)
        signature = pseudonym.encoded[len(expected) + _ENVELOPE_BYTES :]
        if pseudonym.encoded != der.signed(expected, signature):
            raise Refusal(Code.MALFORMED, "the pseudonym differs from the profile of its PCA")
        verify_signature(pca.public_key, signature, expected, "the pseudonym")
        _require_within(issuer, pseudonym.period)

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
        if psid is not None:
            raise Refusal(Code.UNSUPPORTED, "a message under an X.509 pseudonym has no PSID")
        if location is not None or extras:
            raise Refusal(Code.UNSUPPORTED, "a message under an X.509 pseudonym has no location")
        headers: dict[str, object] = {"time": time}
        if attach:
            headers["x5c"] = [base64.b64encode(pseudonym.encoded).decode()]
        else:
            thumbprint = base64.urlsafe_b64encode(self.reference(pseudonym))
            headers["x5t#S256"] = thumbprint.decode().rstrip("=")
        encoded = jws.sign_bytes(payload, MESSAGE_TYPE, signer, headers).encode()
        if len(encoded) > MAX_MESSAGE_BYTES:
            raise Refusal(
                Code.TOO_LARGE, f"the message would be larger than {MAX_MESSAGE_BYTES:,} bytes"
            )
        return encoded

    def read_message(self, encoded: bytes, lookup: Lookup | None = None) -> Message:
        signed = jws.parse(bytes(encoded), MESSAGE_TYPE, MAX_MESSAGE_BYTES)
        time = signed.header.get("time")
        if isinstance(time, bool) or not isinstance(time, int | float):
            raise Refusal(Code.MALFORMED, "the message does not say when it was signed")
        if not 0 <= time <= LAST_SECOND:
            detail = "the time of the message is not between 1970 and 9999"
            raise Refusal(Code.MALFORMED, f"{detail}; {IN_SECONDS}" if time > 0 else detail)
        pseudonym = self._find_signer(signed.header, lookup)
        payload = signed.verify(decode_key(pseudonym.key), "the message")
        return Message(payload, time, pseudonym)

    def _find_signer(self, header: Mapping[str, object], lookup: Lookup | None) -> Pseudonym:
        match header:
            case {"x5c": [first, *_]}:
                return self.read(_decode_header(first, "x5c"))
            case {"x5t#S256": thumbprint}:
                reference = _decode_header(thumbprint, "x5t#S256")
                if lookup and (known := lookup(reference)) and self.reference(known) == reference:
                    return known
                raise unknown_signer(reference[:32])
        raise Refusal(Code.MALFORMED, "the message neither carries nor names a pseudonym")

    def crl_identifiers(self, pseudonym: Pseudonym) -> list[bytes]:
        return [pseudonym.serial]

    def build_crl(self, crl: Crl, issuer: Issuer, signer: Signer) -> bytes:
        return build_crl(crl, issuer.certificate.x509, signer, issuer.crl_url)

    def read_crl(self, encoded: bytes, issuer: Issuer) -> Crl:
        return read_crl(encoded, issuer.certificate.x509)
