"""Readable summaries of IEEE 1609.2 structures. Nothing is verified."""

import math

from vpki.errors import Code, Refusal
from vpki.its.certificates import Certificate, decode_certificate
from vpki.its.crls import CRL_PSID, MAX_CRL_BYTES, decode_crl_contents
from vpki.its.curves import Key
from vpki.its.messages import (
    UNSECURED,
    VERSION,
    VERSION_2,
    SignedData,
    decode_signed_data,
    decode_unsecured_data,
    old_version,
)
from vpki.its.permissions import AppPermission, Grant, SspRange
from vpki.its.times import show_moment
from vpki.kinds.services import NAMES

Summary = dict[str, object]
_FORMAT = "ieee1609dot2"
_APPLICATIONS = {psid: name.upper() for psid, name in NAMES.items()} | {CRL_PSID: "CRL"}


def describe(encoded: bytes) -> Summary:
    """A summary fit for JSON, whose "kind" is "certificate", "message" or "crl"."""
    encoded = bytes(encoded)
    if encoded[:1] in (b"\x80", b"\x00"):
        return describe_certificate(decode_certificate(encoded))
    if encoded.startswith(VERSION_2):
        raise old_version()
    if not encoded.startswith(VERSION):
        raise Refusal(Code.MALFORMED, "this is not an IEEE 1609.2 certificate, message or CRL")
    if encoded.startswith(UNSECURED):
        payload = decode_unsecured_data(encoded)
        return {"kind": "message", "format": _FORMAT, "signer": None, "payload": payload.hex()}
    data = decode_signed_data(encoded, limit=MAX_CRL_BYTES)
    return _crl(data) if data.psid == CRL_PSID else _message(data)


def present(**fields: object) -> Summary:
    return {name: value for name, value in fields.items() if value not in (None, [])}


def _hex(data: bytes | None) -> str | None:
    return None if data is None else data.hex()


def _time(time: float | None) -> str | None:
    return None if time is None else show_moment(time)


def _psid(psid: int) -> Summary:
    return present(psid=psid, application=_APPLICATIONS.get(psid))


def _key(key: Key) -> Summary:
    return {"curve": key.curve.name, "point": key.point.hex()}


def _permission(permission: AppPermission) -> Summary:
    ssp = present(opaque_ssp=_hex(permission.opaque), bitmap_ssp=_hex(permission.bitmap))
    return _psid(permission.psid) | ssp


def _range(ssps: SspRange) -> Summary:
    if ssps.opaque is not None:
        return _psid(ssps.psid) | {"opaque_ssps": [ssp.hex() for ssp in ssps.opaque]}
    return _psid(ssps.psid) | present(value=ssps.value.hex() or None, mask=ssps.mask.hex() or None)


def _grant(grant: Grant) -> Summary:
    kinds = (("application", 0x80), ("enrolment", 0x40))
    return {
        "psids": "all" if grant.ranges is None else [_range(ssps) for ssps in grant.ranges],
        "min_chain_length": grant.min_depth,
        "max_chain_length": "any" if math.isinf(grant.max_depth) else grant.max_depth,
        "end_entities": [kind for kind, bit in kinds if grant.end_entities & bit],
    }


def describe_certificate(certificate: Certificate) -> Summary:
    return present(
        kind="certificate",
        format=_FORMAT,
        id=certificate.id.hex(),
        name=certificate.name,
        issuer=_hex(certificate.issuer_id) or "self",
        start=show_moment(certificate.validity.start),
        end=show_moment(certificate.validity.end),
        key=_key(certificate.key),
        encryption_key=certificate.encryption_key and _key(certificate.encryption_key),
        permissions=[_permission(permission) for permission in certificate.permissions],
        may_issue=[_grant(grant) for grant in certificate.grants],
        may_request=[_grant(grant) for grant in certificate.request_grants],
        region=certificate.region,
        assurance=certificate.assurance,
        craca=certificate.craca_id.hex(),
        crl_series=certificate.crl_series,
        crl_identifiers=[identifier.hex() for identifier in certificate.crl_identifiers],
    )


def describe_signer(data: SignedData) -> Summary:
    return present(
        signer=_hex(data.signer_id) or "self",
        certificates=[describe_certificate(certificate) for certificate in data.certificates],
    )


def _message(data: SignedData) -> Summary:
    return present(
        kind="message",
        format=_FORMAT,
        **_psid(data.psid),
        generated=_time(data.generated),
        expires=_time(data.expires),
        location=data.location,
        payload=data.payload.hex(),
        **describe_signer(data),
    )


def _crl(data: SignedData) -> Summary:
    contents = decode_crl_contents(data.payload)
    crl = contents.crl
    return {
        "kind": "crl",
        "format": _FORMAT,
        "number": crl.number,
        "delta": crl.delta,
        "craca": contents.craca_id.hex(),
        "crl_series": contents.series,
        "this_update": show_moment(crl.this_update),
        "next_update": show_moment(crl.next_update),
        **describe_signer(data),
        "entries": [
            {"identifier": entry.identifier.hex(), "expires": show_moment(entry.expires)}
            for entry in crl.entries
        ],
    }
