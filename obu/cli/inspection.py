"""Readable, unverified summaries of certificates, messages, tickets, CRLs and trust lists."""

import base64
from contextlib import suppress
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import NameOID
from jwt import InvalidTokenError, PyJWS

from vpki.encoding import der, wire
from vpki.encoding.pem import read_binary
from vpki.errors import Code, Refusal
from vpki.etsi.describe import describe as describe_its
from vpki.formats.x509 import MESSAGE_TYPE
from vpki.period import LAST_SECOND, show_time
from vpki.x509.certificates import fingerprint, is_ca, names_a_root, period_of, to_der
from vpki.x509.identity import Subject

Summary = dict[str, object]

_TIMES = ("start", "end", "time", "issued", "expires")
_UNKNOWN = "this is not a certificate, a message, a ticket, a CRL or a trust list"


def describe(data: bytes) -> Summary:
    """Of raw bytes, hex, base64 or PEM. The result's "kind" says what they are."""
    raw = read_binary(data)
    if raw[:1] in (b"\x00", b"\x02", b"\x03", b"\x80"):
        return describe_its(raw)
    try:
        if raw[:1] == b"e":
            return _signed(raw)
        with suppress(ValueError):
            return _crl(x509.load_der_x509_crl(raw))
        return _certificate(x509.load_der_x509_certificate(raw))
    except (*der.PARSE_ERRORS, InvalidTokenError, TypeError, RecursionError) as error:
        raise Refusal(Code.MALFORMED, _UNKNOWN if raw else "the file is empty") from error


def describe_payload(payload: bytes) -> Summary:
    summary: Summary = {"payload": payload.hex()}
    with suppress(UnicodeDecodeError):
        if (text := payload.decode()).strip().isprintable():
            summary["text"] = text
    return summary


def _certificate(certificate: x509.Certificate) -> Summary:
    period, key = period_of(certificate), certificate.public_key()
    return {
        "kind": "certificate",
        "format": "x509",
        "role": _role(certificate),
        "subject": certificate.subject.rfc4514_string({NameOID.PSEUDONYM: "pseudonym"}),
        "issuer": certificate.issuer.rfc4514_string(),
        "serial": f"{certificate.serial_number:x}",
        "start": show_time(period.start),
        "end": show_time(min(period.end, LAST_SECOND)),
        "key": key.curve.name if isinstance(key, ec.EllipticCurvePublicKey) else type(key).__name__,
        "sha256": fingerprint(to_der(certificate)).hex(),
    }


def _role(certificate: x509.Certificate) -> str:
    if names_a_root(certificate):
        return "root"
    with suppress(Refusal):
        return str(Subject.from_name(certificate.subject).role)
    if certificate.subject.get_attributes_for_oid(NameOID.PSEUDONYM):
        return "pseudonym"
    return "CA" if is_ca(certificate) else "end entity"


def _crl(crl: x509.CertificateRevocationList) -> Summary:
    values = [extension.value for extension in crl.extensions]
    base = next((v.crl_number for v in values if isinstance(v, x509.DeltaCRLIndicator)), None)
    until = crl.next_update_utc
    return {
        "kind": "crl",
        "format": "x509",
        "issuer": crl.issuer.rfc4514_string(),
        "number": next((v.crl_number for v in values if isinstance(v, x509.CRLNumber)), None),
        "delta": base is not None,
        "base": base,
        "this_update": show_time(int(crl.last_update_utc.timestamp())),
        "next_update": until and show_time(int(until.timestamp())),
        "entries": [
            {
                "serial": f"{entry.serial_number:x}",
                "revoked": show_time(int(entry.revocation_date_utc.timestamp())),
            }
            for entry in crl
        ],
    }


def _signed(token: bytes) -> Summary:
    parts = PyJWS().decode_complete(token, options={"verify_signature": False})
    header, payload = parts["header"], parts["payload"]
    typ = str(header.get("typ"))
    if typ == MESSAGE_TYPE:
        chain = [x509.load_der_x509_certificate(base64.b64decode(c)) for c in header.get("x5c", ())]
        return {
            "kind": "message",
            "format": "x509",
            "generated": _time(header.get("time")),
            **describe_payload(payload),
            "signer": header.get("x5t#S256"),
            "certificates": [_certificate(certificate) for certificate in chain],
        }
    if not typ.startswith("secmace-"):
        raise Refusal(Code.MALFORMED, _UNKNOWN)
    kind = typ.removeprefix("secmace-").removesuffix("+jws")
    claims = wire.decode(payload, dict[str, Any], f"the {kind}")
    shown = {name: _time(value) if name in _TIMES else value for name, value in claims.items()}
    if "kind" in shown:
        shown["station_kind"] = shown.pop("kind")
    return {"kind": kind, "key_id": header.get("kid")} | shown


def _time(value: object) -> object:
    if isinstance(value, int | float) and 0 <= value <= LAST_SECOND:
        return show_time(int(value))
    return value
