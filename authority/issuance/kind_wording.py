"""What the console, the commands and the node's file say about kinds of station."""

from typing import NamedTuple

from authority.issuance import kinds
from authority.models import Authority
from authority.node import LocalAuthority
from vpki.directory.entries import VerifiedEntry
from vpki.kinds.presets import likely_kind
from vpki.period import DAY, show_duration
from vpki.profile import ORDINARY, StationKind
from vpki.x509.identity import Role

DEFINING = {
    Role.LTCA: (
        "Stations can then be given this kind. They get its pseudonyms from a PCA that has it too.",
        "A public kind's certificates last days, and so does the freeze after a restore.",
    ),
    Role.PCA: (
        "A new kind is issued at once if this PCA's certificate grants its services.",
        "Any other change takes a key rollover. What has been issued stays valid.",
    ),
}
REMOVING = "What has been issued stays valid. A ticket for it that is not yet spent is lost."
CLOSING = (
    "Only stations to which their LTCA has given one of this PCA's kinds get its pseudonyms. "
    "So give them that kind first.",
    "Ordinary stations, and all units of releases that know no kinds, turn to another PCA within "
    "an hour. A ticket that one of them has for this PCA and has not yet spent is lost.",
    "What has been issued stays valid.",
)
_OLD_UNITS = (
    "Units of releases that know no kinds cannot stock across that rollover, and refuse the new "
    "key's messages for up to an hour after it."
)


class Offer(NamedTuple):
    ltca: VerifiedEntry
    theirs: str
    ours: str | None


def listed(authority: Authority) -> list[StationKind]:
    profile = authority.wanted_profile
    return [StationKind(ORDINARY, profile.permissions), *profile.kinds]


def offers(local: LocalAuthority) -> list[Offer]:
    """Each kind of each LTCA that it trusts, and what that counts as here."""
    ltcas = (x for x in local.directory.with_role(Role.LTCA) if local.entry.trusts(x))
    pairs = ((ltca, kind.name) for ltca in ltcas for kind in ltca.claims.kinds)
    return [Offer(ltca, name, local.entry.takes(ltca, name)) for ltca, name in pairs]


def state(authority: Authority, name: str) -> str:
    if name == ORDINARY and authority.closed:
        return "closed"
    if not authority.identifier:
        return "waits for the first certificate"
    if name in kinds.waiting(authority):
        return "waits for a key rollover"
    if authority.role == Role.PCA and name in kinds.waiting(authority, in_use=True):
        return "waits for the next key to take over"
    return "issued"


def defined(authority: Authority, name: str) -> list[str]:
    kind, now = kinds.find(authority, name), state(authority, name)
    said = [f"{authority} has the kind {name}: {kinds.describe(kind)}."]
    if not authority.identifier:
        said.append(f"`secmace roll_key {authority}` writes its request to the root again.")
    elif now.startswith("waits"):
        said.append(
            f"That {now}" + (f": `secmace roll_key {authority}`." if "rollover" in now else ".")
        )
        said += [_OLD_UNITS] if name == ORDINARY else []
    if kind.is_public and authority.role == Role.LTCA:
        longer = show_duration(kind.days * DAY)
        said.append(f"After a restore, the freeze of {authority} now lasts {longer} more.")
    return said


def taken(authority: Authority, ltca: str, theirs: str, ours: str | None) -> str:
    if ours:
        return f"At {authority}, the kind {theirs} of {ltca} counts as {ours}."
    rest = "refuses its tickets" if authority.role == Role.PCA else "takes them as ordinary"
    return f"{authority} does not recognise the kind {theirs} of {ltca}, and {rest}."


def closing_to(authority: Authority) -> str:
    """The kind that a PCA was most likely set up for."""
    likely = likely_kind(authority.wanted_profile.permissions)
    return "" if likely == ORDINARY else likely
