"""The one shape that all the pseudonyms of one kind have."""

from dataclasses import dataclass
from functools import lru_cache

from vpki.errors import Code, Refusal
from vpki.its import oer
from vpki.its.authorities import profile_psids
from vpki.its.certificates import (
    Certificate,
    decode_certificate,
    encode_header,
    encode_to_be_signed,
)
from vpki.its.curves import SPKI_PREFIXES
from vpki.its.permissions import AppPermission, grants_permission
from vpki.its.regions import Circle
from vpki.its.times import Validity
from vpki.kinds.services import show_psids
from vpki.period import Period
from vpki.profile import ORDINARY, Profile

IK_BYTES = 32
# By what precedes x and y in a key: the tags of an explicit key whose y is even, and odd.
_KEY_TAGS = {
    prefix: [oer.tag(0) + oer.tag(curve.index) + oer.tag(form) for form in (2, 3)]
    for curve, prefix in SPKI_PREFIXES.items()
}
_PREFIX, _X = slice(-64), slice(-64, -32)
# The preamble, empty id, CRACA and series come before the validity; the IK and key come last.
_VALIDITY_STARTS, _VALIDITY_ENDS, _IK_STARTS = 7, 14, -(IK_BYTES + 3 + 32)


@dataclass(frozen=True, slots=True)
class Template:
    """A pseudonym's bytes around its period, IK and key. It both mints and checks."""

    issuer: Certificate
    issuer_period: Period
    header: bytes
    before_validity: bytes
    before_ik: bytes

    def to_be_signed(self, key: bytes, period: Period, ik: bytes, in_hours: bool = False) -> bytes:
        tags = _KEY_TAGS.get(key[_PREFIX])
        if tags is None or len(ik) != IK_BYTES:
            detail = "a pseudonym takes a P-256 or brainpoolP256r1 key and an IK of 32 bytes"
            raise Refusal(Code.MALFORMED, detail)
        if not self.issuer_period.covers(period):
            raise Refusal(
                Code.OUTLIVES_ISSUER,
                f"{period} is not inside the validity of {self.issuer}, {self.issuer_period}",
            )
        validity, key_tags = _encode_period(period.start, period.end, in_hours), tags[key[-1] & 1]
        return b"".join((self.before_validity, validity, self.before_ik, ik, key_tags, key[_X]))

    def fits(self, encoded: bytes) -> bool:
        """Whether a certificate has this region and these permissions. It verifies nothing."""
        return encoded.startswith(self.before_ik, len(self.header) + _VALIDITY_ENDS)


# Under P3 every vehicle asks for the same slots.
@lru_cache(maxsize=4096)
def _encode_period(start: int, end: int, in_hours: bool) -> bytes:
    return Validity.exactly(Period(start, end), in_hours=in_hours).encode()


@lru_cache(maxsize=256)
def template_for(
    certificate: bytes, profile: Profile, kind: str = ORDINARY, region: Circle | None = None
) -> Template:
    issuer, defined = decode_certificate(certificate), profile.kind(kind)
    held = defined.permissions if defined else ()
    profile_psids(Profile(profile.format, held, profile.ik_psid))
    permissions = [AppPermission(p.psid, bitmap=p.ssp) for p in held]
    permissions.append(AppPermission(profile.ik_psid, opaque=bytes(IK_BYTES)))
    for permission in permissions:
        if not grants_permission(issuer.grants, permission, depth=1):
            raise Refusal(Code.NOT_PERMITTED, f"{issuer} does not grant PSID {permission.psid}")
    # The issuer's key and validity only hold places, which are cut out again.
    sample = encode_to_be_signed(
        issuer.key, issuer.validity, permissions=permissions, region=region
    )
    return Template(
        issuer,
        issuer.validity.period,
        encode_header(issuer),
        sample[:_VALIDITY_STARTS],
        sample[_VALIDITY_ENDS:_IK_STARTS],
    )


def find_ik(certificate: Certificate) -> bytes:
    """A profile's own SSPs are bitmaps, so the only opaque one is the IK, whatever its PSID."""
    opaque = [p.opaque for p in certificate.permissions if p.opaque is not None]
    if len(opaque) != 1 or len(opaque[0]) != IK_BYTES or certificate.grants:
        raise Refusal(Code.MALFORMED, f"{certificate} is not a SECMACE pseudonym: it has no IK")
    return opaque[0]


def choose_psid(certificate: Certificate, psid: int | None) -> int:
    """`psid`, or for None the pseudonym's first. The IK's PSID permits nothing."""
    allowed = [p.psid for p in certificate.permissions if p.opaque is None]
    if psid is None and allowed:
        return allowed[0]
    if psid is None or psid not in allowed:
        detail = f"the pseudonym may sign under PSIDs {show_psids(allowed)}"
        raise Refusal(Code.NOT_PERMITTED, f"{detail}, not under {show_psids([psid or 0])}")
    return psid
