"""The kinds of station that most roads have, and making others."""

import re
from collections.abc import Sequence

from vpki.errors import Code, Refusal
from vpki.kinds.services import NAMES, SERVICES, read_permissions, roles_of
from vpki.period import DAY
from vpki.policy import Policy
from vpki.profile import KIND_NAME, MOST_DAYS, ORDINARY, Permission, StationKind

_EVERY_CAUSE = "+".join(SERVICES["denm"].bits())
_PRESETS = {
    ORDINARY: "cam denm bsm",
    "emergency": (
        "cam:rescue+emergency+right-of-way+free-crossing "
        "denm:accident+rescue-work+emergency-vehicle bsm srem:emergency+police+fire+ambulance "
        "gn-mgmt"
    ),
    "public-transport": "cam:public-transport denm bsm srem:public-transport+transit gn-mgmt",
    "roadworks": (
        "cam:roadwork+safety-car+closed-lanes+no-passing+no-passing-for-trucks+speed-limit "
        "denm:roadworks+slow-vehicle bsm gn-mgmt"
    ),
    "roadside": f"cam:tolling-zone denm:{_EVERY_CAUSE} spatem mapem ivim ssem gn-mgmt",
}
PRESETS = {
    name: StationKind(name, read_permissions(text.split()), days=3 if name == "roadside" else 0)
    for name, text in _PRESETS.items()
}
_OF_ROADSIDE = {"spatem", "mapem", "ivim", "ssem", "spat", "tim", "ssm", "map"}
_BY_ROLE = {
    "emergency": {"emergency", "rescue", "police", "fire", "ambulance"},
    "public-transport": {"public-transport", "transit"},
    "roadworks": {"roadwork", "safety-car"},
}


def kind_name(text: str) -> str:
    """As people type it: `Public Transport` is `public-transport`."""
    name = "-".join(text.lower().replace("_", " ").split())
    if not re.fullmatch(KIND_NAME, name):
        detail = "the name of a kind has up to 32 letters, digits and hyphens, and starts with"
        raise Refusal(Code.MALFORMED, f"{detail} a letter, unlike {text[:60]!r}")
    return name


def make_kind(
    name: str, permissions: Sequence[str], days: int | None, base: StationKind | None = None
) -> StationKind:
    """What is not given is as in `base`, or else as in the preset of that name."""
    name = kind_name(name)
    base = base or PRESETS.get(name)
    if base is None and not permissions:
        detail = f"{name} is no preset, so name its permissions; the presets are"
        raise Refusal(Code.NOT_FOUND, f"{detail}: {', '.join(PRESETS)}")
    base = base or StationKind(name)
    days = base.days if days is None else days
    if not 0 <= days <= MOST_DAYS:
        raise Refusal(Code.POLICY, f"a public kind's certificates last 1 to {MOST_DAYS} days")
    if days and name == ORDINARY:
        raise Refusal(Code.POLICY, "ordinary stations are private")
    return StationKind(name, read_permissions(permissions) or base.permissions, days)


def likely_kind(permissions: Sequence[Permission]) -> str:
    """The preset that these permissions point to, where no directory says the kind.

    `special` is for a role that no preset has.
    """
    services = {NAMES.get(each.psid) for each in permissions}
    if services & _OF_ROADSIDE:
        return "roadside"
    # Many PKIs give every car every cause of a DENM, so those say nothing.
    roles = {role for each in permissions if each.psid != 37 for role in roles_of(each)}
    for name, telling in _BY_ROLE.items():
        if roles & telling:
            return name
    return "special" if roles or services & {"srem", "srm"} else ORDINARY


def public_policy(kind: StationKind, domain: Policy) -> Policy:
    """A public station has nothing to hide, so it takes one long certificate from any moment."""
    lifetime = kind.days * DAY
    return Policy("P1", domain.refill_interval, lifetime, None, lifetime, domain.max_advance)
