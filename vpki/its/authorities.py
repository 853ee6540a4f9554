"""The IEEE 1609.2 certificates of a root and of a PCA, made over their X.509 keys."""

from collections.abc import Sequence

from vpki.errors import Code, Refusal
from vpki.its.certificates import decode_certificate, encode_to_be_signed, sign_certificate
from vpki.its.chains import check_chain
from vpki.its.crls import CRL_PERMISSION, CRL_PSID
from vpki.its.curves import Key
from vpki.its.permissions import AppPermission, encode_grant, grants_permission
from vpki.its.times import Validity
from vpki.keys import PublicKey, Signer
from vpki.kinds.presets import PRESETS
from vpki.period import Period
from vpki.profile import ORDINARY, Permission, Profile

DEFAULT_PERMISSIONS = PRESETS[ORDINARY].permissions


def profile_psids(profile: Profile) -> list[int]:
    """Every PSID in a pseudonym of `profile`, which is refused if no pseudonym could follow it."""
    every = (profile.permissions, *(kind.permissions for kind in profile.kinds))
    return list(dict.fromkeys(psid for each in every for psid in _psids(each, profile.ik_psid)))


def _psids(permissions: Sequence[Permission], ik_psid: int) -> list[int]:
    psids = [*(permission.psid for permission in permissions), ik_psid]
    if not permissions:
        raise Refusal(Code.POLICY, "an IEEE 1609.2 pseudonym needs at least one permission")
    if len(set(psids)) < len(psids):
        raise Refusal(Code.POLICY, "each permission, and the IK, needs a PSID of its own")
    if CRL_PSID in psids:
        raise Refusal(Code.POLICY, f"PSID {CRL_PSID} signs CRLs, and is not for pseudonyms")
    if any(len(permission.ssp or b"") > 31 for permission in permissions):
        raise Refusal(Code.POLICY, "a bitmap SSP holds at most 31 bytes")
    check_psids(psids)
    return psids


def ungranted(certificate: bytes, permissions: Sequence[Permission], depth: int = 1) -> list[int]:
    """The PSIDs among these that a PCA's certificate, or at depth 2 a root's, does not allow."""
    grants = decode_certificate(certificate).grants
    held = (AppPermission(each.psid, bitmap=each.ssp) for each in permissions)
    return [each.psid for each in held if not grants_permission(grants, each, depth)]


def check_psids(psids: Sequence[int]) -> None:
    if not psids or not all(0 <= psid <= 0x1020407F for psid in psids):
        raise Refusal(Code.POLICY, "give at least one PSID, each from 0 to 0x1020407F")


def root_certificate(signer: Signer, name: str, period: Period, psids: Sequence[int]) -> bytes:
    """A root whose PCAs may sign CRLs and give pseudonyms `psids`, the IK's among them."""
    for_pseudonyms = sorted(set(psids) - {CRL_PSID})
    check_psids(for_pseudonyms)
    to_be_signed = encode_to_be_signed(
        Key.of(signer.public_key),
        Validity.within(period),
        name=name,
        grants=[encode_grant(for_pseudonyms, depth=2), encode_grant([CRL_PSID], depth=1)],
    )
    return sign_certificate(to_be_signed, None, signer)


def pca_certificate(
    root: bytes, root_signer: Signer, key: PublicKey, name: str, period: Period, profile: Profile
) -> bytes:
    grant = encode_grant(sorted(profile_psids(profile)), depth=1)
    return authority_certificate(root, root_signer, key, name, period, [CRL_PERMISSION], grant)


def authority_certificate(
    root: bytes,
    root_signer: Signer,
    key: PublicKey,
    name: str,
    period: Period,
    permissions: Sequence[AppPermission],
    grant: bytes,
    encryption_key: Key | None = None,
) -> bytes:
    """Valid for as much of `period` as lies inside the root's validity and can be written."""
    issuer = decode_certificate(root)
    if issuer.key != Key.of(root_signer.public_key):
        raise Refusal(Code.UNTRUSTED, f"the signing key is not that of {issuer}")
    outer = issuer.validity.period
    if not outer.overlaps(period):
        raise Refusal(Code.OUTLIVES_ISSUER, f"{period} lies outside the root's validity, {outer}")
    to_be_signed = encode_to_be_signed(
        Key.of(key),
        Validity.within(Period(max(period.start, outer.start), min(period.end, outer.end))),
        name=name,
        permissions=permissions,
        grants=[grant],
        encryption_key=encryption_key,
    )
    encoded = sign_certificate(to_be_signed, issuer, root_signer)
    check_chain([decode_certificate(encoded), issuer])
    return encoded


def verify_chain(chain: Sequence[bytes], key: PublicKey, root_key: PublicKey) -> Period:
    """Check a PCA's certificate and its root's against their keys. Returns the PCA's validity."""
    if len(chain) != 2:
        raise Refusal(Code.MALFORMED, "an IEEE 1609.2 chain is a PCA's certificate and its root's")
    pca, root = map(decode_certificate, chain)
    if root.key != Key.of(root_key) or root.issuer_id is not None:
        raise Refusal(Code.UNTRUSTED, f"{root} is not the trusted root's own")
    if pca.key != Key.of(key):
        raise Refusal(Code.UNTRUSTED, f"{pca} does not hold the PCA's key")
    check_chain([pca, root])
    if not pca.grants:
        raise Refusal(Code.NOT_PERMITTED, f"{pca} may not issue certificates")
    return pca.validity.period
