"""What the pseudonyms of one key of a PCA have in common, for each kind of station."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

FormatName = Literal["x509", "ieee1609dot2"]
FORMAT_NAMES: tuple[FormatName, ...] = ("x509", "ieee1609dot2")
LAST_PSID, MOST_SSP_BYTES = 0x1020407F, 31
Psid = Annotated[int, Meta(ge=0, le=LAST_PSID)]
KIND_NAME = "[a-z][a-z0-9-]{0,31}"
KindName = Annotated[str, Meta(pattern=f"^{KIND_NAME}$", max_length=32)]
ORDINARY = "ordinary"
MOST_DAYS = 28  # IEEE 1609.2 can write any whole number of minutes up to 45 days


class Permission(Struct, frozen=True):
    psid: Psid
    ssp: Annotated[bytes, Meta(max_length=MOST_SSP_BYTES)] | None = None  # a bitmap SSP


class StationKind(Struct, frozen=True):
    name: KindName
    permissions: tuple[Permission, ...] = ()
    # How long a certificate of a public kind lasts. A private kind has 0, and pseudonyms.
    days: Annotated[int, Meta(ge=0, le=MOST_DAYS)] = 0

    @property
    def is_public(self) -> bool:
        return self.days > 0


class Profile(Struct, frozen=True, cache_hash=True):
    format: FormatName = "x509"
    # IEEE 1609.2 only: what ordinary pseudonyms may sign, and the PSID whose SSP carries the IK.
    permissions: tuple[Permission, ...] = ()
    ik_psid: Psid = 0x4020
    kinds: tuple[StationKind, ...] = ()  # beside the ordinary one

    def kind(self, name: str) -> StationKind | None:
        if name == ORDINARY:
            return StationKind(ORDINARY, self.permissions)
        return next((kind for kind in self.kinds if kind.name == name), None)
