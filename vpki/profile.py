"""What all the pseudonyms of one PCA have in common."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

FormatName = Literal["x509", "ieee1609dot2"]
FORMAT_NAMES: tuple[FormatName, ...] = ("x509", "ieee1609dot2")
Psid = Annotated[int, Meta(ge=0, le=0x1020407F)]


class Permission(Struct, frozen=True):
    psid: Psid
    ssp: Annotated[bytes, Meta(max_length=31)] | None = None  # a bitmap SSP


class Profile(Struct, frozen=True):
    format: FormatName = "x509"
    # IEEE 1609.2 only: what the pseudonyms may sign, and the PSID whose SSP carries the IK.
    permissions: tuple[Permission, ...] = ()
    ik_psid: Psid = 0x4020
