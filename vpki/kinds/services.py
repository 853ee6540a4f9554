"""Permissions by name, such as `cam:emergency+right-of-way`, in place of a PSID and an SSP."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from vpki.errors import Code, Refusal
from vpki.profile import LAST_PSID, MOST_SSP_BYTES, Permission


class Service(NamedTuple):
    psid: int
    base: str = ""  # its SSP with no role, in hex. The first byte is the SSP's version.
    roles: str = ""  # one for each bit after the version, from the highest

    def bits(self) -> dict[str, int]:
        last = 4 * len(self.base) - 9
        return {role: 1 << last - position for position, role in enumerate(self.roles.split())}


_VEHICLE_ROLES = "public-transport special-transport dangerous-goods roadwork rescue emergency"
SERVICES = {
    # EN 302 637-2
    "cam": Service(
        36,
        "010000",
        f"tolling-zone {_VEHICLE_ROLES} safety-car "
        "closed-lanes right-of-way free-crossing no-passing no-passing-for-trucks speed-limit",
    ),
    # EN 302 637-3. With no role, it has the causes that an ordinary car's sensors report.
    "denm": Service(
        37,
        "01901a25",
        "traffic-condition accident roadworks slippery-road road-surface obstacle animal "
        "people-on-road wrong-way rescue-work extreme-weather visibility precipitation "
        "slow-vehicle end-of-queue breakdown post-crash human-problem stationary-vehicle "
        "emergency-vehicle dangerous-curve collision-risk signal-violation dangerous-situation",
    ),
    # TS 103 301, with all that Europe's roots grant. An IVIM's provider is left at 0.
    "spatem": Service(137, "01e0"),
    "mapem": Service(138, "01c0"),
    "ivim": Service(139, "01000000fff8"),
    "srem": Service(
        140,
        "02800000",
        f"request {_VEHICLE_ROLES} safety-car truck motorcycle police fire ambulance "
        "road-authority transit slow-moving cyclist pedestrian military",
    ),
    "gn-mgmt": Service(141),
    "ssem": Service(637, "01"),
    "vam": Service(638, "01"),
    "cpm": Service(639, "01"),
    # SAE J2735
    "bsm": Service(0x20),
    "psm": Service(0x27),
    "spat": Service(0x82),
    "tim": Service(0x83),
    "ssm": Service(0x204095),
    "srm": Service(0x204096),
    "map": Service(0x204097),
}
NAMES = {service.psid: name for name, service in SERVICES.items()}
_ALIASES = {"vru": "vam"}

# What ISO's and IEEE's registers had assigned by 2025, without the PKI's own and those for tests.
_ASSIGNED = (
    *((0x01, 0x15), (0x20, 0x27), (0x35, 0x39), (0x47, 0x47), (0x80, 0x91), (0x271, 0x281)),
    *((0x650, 0x654), (0x4082, 0x4082), (0x84081, 0x84096), (0x204080, 0x2040A0)),
)
REGISTERED_PSIDS = tuple(psid for first, last in _ASSIGNED for psid in range(first, last + 1))


def read_psid(text: str) -> int:
    """A service's name, or a number."""
    name = text.strip().lower()
    if service := SERVICES.get(_ALIASES.get(name, name)):
        return service.psid
    try:
        psid = int(name, 0)
    except ValueError:
        raise _unknown(name, "service or PSID", list(SERVICES)) from None
    if not 0 <= psid <= LAST_PSID:
        raise Refusal(Code.MALFORMED, f"a PSID is from 0 to 0x{LAST_PSID:X}, unlike {name[:60]}")
    return psid


def read_permission(text: str) -> Permission:
    """SERVICE[:ROLE+ROLE], or PSID[:SSP] with the SSP in hex."""
    head, _, rest = (part.strip().lower() for part in text.partition(":"))
    psid = read_psid(head)
    if re.fullmatch("([0-9a-f]{2} ?)+", rest):
        if len(given := bytes.fromhex(rest)) > MOST_SSP_BYTES:
            raise Refusal(Code.MALFORMED, f"a bitmap SSP holds at most {MOST_SSP_BYTES} bytes")
        return Permission(psid, given)
    if head[:1].isdecimal() and not rest:
        return Permission(psid)
    service = SERVICES.get(NAMES.get(psid, ""), Service(psid))
    bits, ssp = service.bits(), int(service.base or "0", 16)
    for role in filter(None, re.split(r"[+,\s]", rest)):
        if not bits:
            raise Refusal(Code.MALFORMED, f"{head} has no roles, and the SSP {rest!r} is not hex")
        if role not in bits:
            raise _unknown(role, f"role of {head}, and not hex", list(bits))
        ssp |= bits[role]
    return Permission(psid, ssp.to_bytes(len(service.base) // 2) if service.base else None)


def read_permissions(texts: Iterable[str]) -> tuple[Permission, ...]:
    return tuple(map(read_permission, texts))


def roles_of(permission: Permission) -> list[str]:
    """Those that go beyond the service's base."""
    service = SERVICES.get(NAMES.get(permission.psid, ""))
    if service is None or not service.roles or not permission.ssp:
        return []
    size = len(service.base) // 2
    extra = int.from_bytes(permission.ssp[:size].ljust(size, b"\0")) & ~int(service.base, 16)
    return [role for role, bit in service.bits().items() if extra & bit]


def show_permission(permission: Permission) -> str:
    """As `read_permission` takes it: by name, wherever a name says exactly this."""
    if name := NAMES.get(permission.psid):
        named = f"{name}:{'+'.join(roles_of(permission))}".rstrip(":")
        if read_permission(named) == permission:
            return named
    if permission.ssp:
        return f"{name or permission.psid}:{permission.ssp.hex()}"
    return str(permission.psid)


def show_permissions(permissions: Iterable[Permission]) -> str:
    return " ".join(map(show_permission, permissions))


def summarise_permissions(permissions: Iterable[Permission]) -> list[dict[str, object]]:
    """Fit for JSON."""
    return [
        {"psid": each.psid, "ssp": each.ssp and each.ssp.hex(), "name": show_permission(each)}
        for each in permissions
    ]


def show_psids(psids: Iterable[int]) -> str:
    return ", ".join(
        f"{psid} ({NAMES[psid].upper()})" if psid in NAMES else str(psid) for psid in psids
    )


def includes(held: Sequence[Permission], wanted: Iterable[Permission]) -> bool:
    """Whether `held` allows all that `wanted` does. No SSP stands for the least."""
    ssps = {permission.psid: permission.ssp or b"" for permission in held}
    return all(each.psid in ssps and _has_bits(ssps[each.psid], each.ssp or b"") for each in wanted)


def _has_bits(held: bytes, wanted: bytes) -> bool:
    padded = held.ljust(len(wanted), b"\0")
    return not any(bits & ~own for bits, own in zip(wanted[1:], padded[1:], strict=False))


def _unknown(word: str, what: str, known: list[str]) -> Refusal:
    close = get_close_matches(word, known, 1)
    hint = f"did you mean {close[0]}?" if close else f"there are: {', '.join(known)}"
    return Refusal(Code.MALFORMED, f"{word[:60]!r} is not a {what}; {hint}")
