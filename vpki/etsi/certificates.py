"""The certificates of a root, an EA, an AA and an enrolled station (ETSI TS 103 097, clause 7)."""

from collections.abc import Sequence
from functools import lru_cache

from vpki.errors import Code, Refusal
from vpki.its.authorities import authority_certificate, check_psids, profile_psids
from vpki.its.authority_crls import CA_CRL_PSID as CA_CRL_PSID
from vpki.its.certificates import (
    Certificate,
    decode_certificate,
    encode_to_be_signed,
    sign_certificate,
)
from vpki.its.crls import CRL_PERMISSION, CRL_PSID
from vpki.its.curves import Key
from vpki.its.permissions import AppPermission, SspRange, encode_grant
from vpki.its.times import Validity
from vpki.keys import PublicKey, Signer
from vpki.period import Period
from vpki.profile import Profile
from vpki.x509.identity import AuthorityCertificate

REQUEST_PSID, TRUST_LIST_PSID = 623, 624

# After its version, an SSP has a bit for each kind of message or entry that may be signed.
_ROOT_SIGNS = (
    AppPermission(CA_CRL_PSID, bitmap=b"\x01"),
    AppPermission(TRUST_LIST_PSID, bitmap=b"\x01\x38"),  # entries of EAs, AAs and DCs
)
_EA_SIGNS, _AA_SIGNS, _STATION_SIGNS = (
    AppPermission(REQUEST_PSID, bitmap=bytes([1, bits])) for bits in (0x0E, 0x32, 0xC0)
)
_FOR_AUTHORITIES = SspRange(REQUEST_PSID, value=b"\x01\x3e", mask=b"\xff\xc1")
_FOR_STATIONS = SspRange(REQUEST_PSID, value=b"\x01\xc0", mask=b"\xff\x3f")


def root_certificate(signer: Signer, name: str, validity: Validity, psids: Sequence[int]) -> bytes:
    """As `its.authorities.root_certificate`, with what trust lists, EAs and AAs need."""
    for_pseudonyms = sorted(set(psids) - {CRL_PSID})
    check_psids(for_pseudonyms)
    grants = [
        encode_grant(for_pseudonyms, depth=2),
        encode_grant([CRL_PSID, _FOR_AUTHORITIES], depth=1),
        encode_grant([_FOR_STATIONS], depth=2, enrols=True),
    ]
    to_be_signed = encode_to_be_signed(
        Key.of(signer.public_key), validity, name=name, permissions=_ROOT_SIGNS, grants=grants
    )
    return sign_certificate(to_be_signed, None, signer)


def signs_trust_lists(root: Certificate) -> bool:
    return any(permission.psid == TRUST_LIST_PSID for permission in root.permissions)


def check_profile(profile: Profile) -> list[int]:
    """The PSIDs of an AA's tickets."""
    if profile.format != "ieee1609dot2":
        raise Refusal(Code.POLICY, "only an LTCA or an IEEE 1609.2 PCA can serve ETSI stations")
    psids = profile_psids(profile)
    if reserved := {CA_CRL_PSID, REQUEST_PSID, TRUST_LIST_PSID}.intersection(psids):
        raise Refusal(Code.POLICY, f"PSID {min(reserved)} is the PKI's own, and not for tickets")
    return sorted(psids)


def etsi_certificate(
    root: bytes,
    root_signer: Signer,
    keys: tuple[PublicKey, PublicKey],
    name: str,
    period: Period,
    profile: Profile | None,
) -> bytes:
    """An AA's or, without `profile`, an EA's. `keys` are for signing and for encryption."""
    if profile is None:
        permissions, grant = [_EA_SIGNS], encode_grant([_FOR_STATIONS], depth=1, enrols=True)
    else:
        permissions, grant = [CRL_PERMISSION, _AA_SIGNS], encode_grant(check_profile(profile), 1)
    return authority_certificate(
        root, root_signer, keys[0], name, period, permissions, grant, Key.of(keys[1])
    )


def enrolment_credential(
    name: str, key: Key, period: Period, ea: Certificate, signer: Signer
) -> Certificate:
    """Valid for as much of `period` as can be written."""
    to_be_signed = encode_to_be_signed(
        key, Validity.within(period), name=name, permissions=[_STATION_SIGNS]
    )
    return decode_certificate(sign_certificate(to_be_signed, ea, signer))


def etsi_certificate_of(certificate: AuthorityCertificate) -> Certificate | None:
    """The certificate by which stations know this key of an authority, if it serves them."""
    return _door(certificate.its_chain[0]) if certificate.its_chain else None


@lru_cache(maxsize=256)
def _door(encoded: bytes) -> Certificate | None:
    certificate = decode_certificate(encoded)
    return certificate if certificate.encryption_key else None


door_certificate = etsi_certificate  # its released name
door_of = etsi_certificate_of  # its released name
