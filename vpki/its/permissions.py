"""What a certificate may sign, what a CA may grant, and whether the one follows from the other."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from vpki.its import oer

# The bits of EndEntityType: end entities may sign application messages, and requests.
_APPLICATION, _ENROLMENT = 0x80, 0x40


class AppPermission(NamedTuple):
    """A PsidSsp. It has an opaque SSP, a bitmap SSP or neither."""

    psid: int
    opaque: bytes | None = None
    bitmap: bytes | None = None

    @classmethod
    def read(cls, reader: oer.Reader) -> "AppPermission":
        has_ssp, psid = reader.preamble(1), reader.unsigned()
        if not has_ssp:
            return cls(psid)
        if reader.choice(2, "SSP") == 0:
            return cls(psid, reader.octets())
        with reader.open_type():
            return cls(psid, None, reader.octets(0, 31))

    def encode(self) -> bytes:
        psid = oer.unsigned(self.psid)
        if self.opaque is not None:
            return b"\x80" + psid + oer.tag(0) + oer.octets(self.opaque)
        if self.bitmap is not None:
            return b"\x80" + psid + oer.tag(1) + oer.octets(oer.octets(self.bitmap))
        return b"\x00" + psid


class SspRange(NamedTuple):
    """A PsidSspRange: a list of opaque SSPs, the bitmaps that match under a mask, or any SSP."""

    psid: int
    opaque: tuple[bytes, ...] | None = None
    value: bytes = b""
    mask: bytes = b""

    @classmethod
    def read(cls, reader: oer.Reader) -> "SspRange":
        has_range, psid = reader.preamble(1), reader.unsigned()
        kind = reader.choice(3, "SSP range") if has_range else 1
        if kind == 0:
            return cls(psid, reader.items(oer.Reader.octets))
        if kind == 1:
            return cls(psid)
        with reader.open_type():
            value = reader.octets(1, 32)
            return cls(psid, None, value, reader.octets(len(value), len(value)))

    def encode(self) -> bytes:
        """Only a range of bitmaps, or of any SSP."""
        if not self.mask:
            return b"\x00" + oer.unsigned(self.psid)
        bitmaps = oer.octets(oer.octets(self.value) + oer.octets(self.mask))
        return b"\x80" + oer.unsigned(self.psid) + oer.tag(2) + bitmaps

    def allows(self, permission: AppPermission) -> bool:
        if self.opaque is not None:
            # An empty entry stands for a permission without an SSP.
            return permission.bitmap is None and (permission.opaque or b"") in self.opaque
        if self.mask:
            bitmap = permission.bitmap
            return bitmap is not None and self._fixes(bitmap, b"\xff" * len(bitmap))
        return True

    def includes(self, other: "SspRange") -> bool:
        if self.opaque is not None:
            return other.opaque is not None and set(other.opaque) <= set(self.opaque)
        if self.mask:
            return bool(other.mask) and self._fixes(other.value, other.mask)
        return True

    def _fixes(self, value: bytes, mask: bytes) -> bool:
        """Whether every bit that this range fixes is fixed alike by `value` and `mask`."""
        size = len(self.mask)
        ours, our_mask, theirs, their_mask = (
            int.from_bytes(bits[:size].ljust(size, b"\0"))
            for bits in (self.value, self.mask, value, mask)
        )
        return not our_mask & (~their_mask | ours ^ theirs)


class Grant(NamedTuple):
    """A PsidGroupPermissions. Depths count the certificates below the CA, the end entity too."""

    ranges: tuple[SspRange, ...] | None  # None grants every PSID that the CA does not list
    min_depth: int = 1
    max_depth: float = 1
    end_entities: int = _APPLICATION

    @classmethod
    def read(cls, reader: oer.Reader) -> "Grant":
        flags = reader.preamble(3)
        listed = reader.choice(2, "subject permissions") == 0
        ranges = reader.items(SspRange.read) if listed else None
        least = reader.signed() if flags & 0x80 else 1
        more = reader.signed() if flags & 0x40 else 0
        end_entities = reader.byte() if flags & 0x20 else _APPLICATION
        if least < 0 or more < -1:
            raise reader.malformed("has a negative chain length")
        return cls(ranges, least, math.inf if more == -1 else least + more, end_entities)


def encode_grant(psids: Sequence[int | SspRange], depth: int, *, enrols: bool = False) -> bytes:
    """At exactly `depth`. A bare PSID stands for any of its SSPs.

    `eeType` is left out unless it `enrols`: editions of the schema disagree on its default,
    and so on whether writing "application" is canonical.
    """
    ranges = [(SspRange(each) if isinstance(each, int) else each).encode() for each in psids]
    chain_length = oer.signed(depth) if depth != 1 else b""
    end_entities = bytes([_APPLICATION | _ENROLMENT]) if enrols else b""
    flags = (0x80 if chain_length else 0) | (0x20 if end_entities else 0)
    return bytes([flags]) + oer.tag(0) + oer.items(ranges) + chain_length + end_entities


def _ranges_for(grants: Sequence[Grant], psid: int) -> Iterator[tuple[Grant, SspRange]]:
    listed = [(g, r) for g in grants for r in g.ranges or () if r.psid == psid]
    yield from listed or ((g, SspRange(psid)) for g in grants if g.ranges is None)


def grants_permission(grants: Sequence[Grant], permission: AppPermission, depth: int) -> bool:
    return any(
        grant.min_depth <= depth <= grant.max_depth
        and grant.end_entities & _APPLICATION
        and ssps.allows(permission)
        for grant, ssps in _ranges_for(grants, permission.psid)
    )


def find_excess(grants: Sequence[Grant], claimed: Grant) -> str | None:
    """What a subordinate CA claims beyond its issuer's `grants`, in words."""

    def reaches(grant: Grant) -> bool:
        return (
            grant.min_depth <= claimed.min_depth + 1
            and claimed.max_depth + 1 <= grant.max_depth
            and not claimed.end_entities & ~grant.end_entities
        )

    if claimed.ranges is None:
        return None if any(g.ranges is None and reaches(g) for g in grants) else "every PSID"
    for wanted in claimed.ranges:
        if not any(reaches(g) and r.includes(wanted) for g, r in _ranges_for(grants, wanted.psid)):
            return f"PSID {wanted.psid}"
    return None
