"""The kinds of station that an LTCA or PCA issues, and whose tickets it takes for them.

What a key has issued must go on verifying. So a key only ever gains kinds, and any other change of
a PCA's waits for its next key.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import msgspec
from msgspec.structs import replace

from authority import audit
from authority.models import Authority, AuthorityKey
from authority.node import current_node
from authority.node.configuration import reconfigure
from vpki.directory.entries import Entry, KindMapping, VerifiedEntry
from vpki.errors import Code, Refusal
from vpki.etsi.certificates import check_profile
from vpki.its.authorities import profile_psids, ungranted
from vpki.kinds.presets import PRESETS, likely_kind, make_kind
from vpki.kinds.services import show_permissions
from vpki.profile import ORDINARY, Profile, StationKind
from vpki.x509.identity import Role

MOST_KINDS = 32


def describe(kind: StationKind) -> str:
    privacy = f"public, with certificates of {kind.days} days" if kind.is_public else "private"
    return "; ".join(filter(None, [privacy, show_permissions(kind.permissions)]))


def find(authority: Authority, name: str) -> StationKind:
    if (kind := authority.wanted_profile.kind(name)) is None:
        known = ", ".join([ORDINARY, *(each.name for each in authority.station_kinds)])
        adding = f"`secmace kind set {name} --at {authority}` adds it"
        raise Refusal(Code.NOT_FOUND, f"{authority} has no kind {name}, only {known}; {adding}")
    return kind


def define(authority: Authority, kind: StationKind, actor: str, now: int) -> bool:
    """Add or change it. Returns whether that was news."""
    with _changing(authority, now):
        if (old := authority.wanted_profile.kind(kind.name)) == kind:
            return False
        if old and old.is_public != kind.is_public:
            _require_unused(authority, kind.name)
        if kind.name != ORDINARY:
            others = {each.name: each for each in authority.station_kinds}
            authority.kinds = msgspec.to_builtins([*(others | {kind.name: kind}).values()])
        elif authority.profile["format"] == "x509":
            raise Refusal(Code.POLICY, "only an IEEE 1609.2 PCA has ordinary permissions")
        else:
            changed = replace(authority.wanted_profile, permissions=kind.permissions, kinds=())
            authority.profile = msgspec.to_builtins(changed)
        check(authority, kind)
        detail = audit.change(describe(old) if old else "", describe(kind))
        audit.record(authority.name, actor, "kind-set", kind.name, detail, now)
    return True


def check(authority: Authority, kind: StationKind) -> None:
    profile = authority.wanted_profile
    if authority.role == Role.RA:
        raise Refusal(Code.POLICY, "only an LTCA or a PCA has kinds of station")
    if len(profile.kinds) > MOST_KINDS:
        raise Refusal(Code.TOO_MANY, f"an authority has at most {MOST_KINDS} kinds")
    check_kind = check_profile if authority.etsi_url else profile_psids
    check_kind(Profile("ieee1609dot2", kind.permissions))
    if profile.format != "x509" and (twin := _twin(kind, profile)):
        detail = f"{kind.name} would have just the permissions of {twin}, and receivers know a kind"
        raise Refusal(Code.CONFLICT, f"{detail} by those")


def remove(authority: Authority, name: str, actor: str, now: int) -> None:
    if name == ORDINARY:
        raise Refusal(
            Code.POLICY, "the ordinary kind stays; `secmace kind close` shuts a PCA to it"
        )
    with _changing(authority, now):
        old = find(authority, name)
        _require_unused(authority, name)
        authority.kinds = [each for each in authority.kinds if each["name"] != name]
        if authority.closed and not authority.kinds:
            raise Refusal(Code.CONFLICT, f"{authority} is closed, and serves no other kind")
        audit.record(authority.name, actor, "kind-removed", name, describe(old), now)


def close(authority: Authority, name: str, actor: str, now: int) -> None:
    """A PCA that was set up for one kind, before there were kinds, then issues just that."""
    if authority.role != Role.PCA or name == ORDINARY:
        raise Refusal(Code.POLICY, "only a PCA can be closed, and to a kind that is not ordinary")
    with _changing(authority, now):
        profile = authority.wanted_profile
        if profile.kind(name) is None and is_privileged(profile):
            days = PRESETS[name].days if name in PRESETS else 0
            own = make_kind(name, (), days, StationKind(name, profile.permissions))
            authority.kinds = [*authority.kinds, msgspec.to_builtins(own)]
            audit.record(authority.name, actor, "kind-set", name, describe(own), now)
        find(authority, name)
        if not authority.closed:
            authority.closed = True
            audit.record(authority.name, actor, "pca-closed", name, "to ordinary stations", now)


def reopen(authority: Authority, actor: str, now: int) -> None:
    with _changing(authority, now):
        if authority.closed:
            authority.closed = False
            audit.record(authority.name, actor, "pca-opened", "", "to ordinary stations", now)


def is_privileged(profile: Profile) -> bool:
    """Whether its ordinary pseudonyms say what only an ambulance or a traffic light should."""
    return likely_kind(profile.permissions) != ORDINARY


def take(
    authority: Authority, ltca: VerifiedEntry, theirs: str, ours: str | None, actor: str, now: int
) -> bool:
    """Tickets of `ltca` for the kind `theirs` count as `ours`, or with None as no kind here."""
    if ltca.role is not Role.LTCA or ltca.id == authority.identifier:
        raise Refusal(Code.POLICY, f"{authority} takes tickets only from another LTCA")
    if ORDINARY in (theirs, ours):
        raise Refusal(Code.POLICY, "ordinary tickets count as ordinary, and no others do")
    with _changing(authority, now):
        own, other = ours and find(authority, ours), ltca.kind(theirs)
        if own and own.is_public and authority.role == Role.LTCA:
            raise Refusal(Code.POLICY, f"{ours} is public, and such stations do not roam")
        mappings = {(each.ltca, each.theirs): each.ours for each in authority.mappings}
        # Refusing a misspelt name would leave the real kind taken.
        meant = (ltca.id, theirs) in mappings or authority.wanted_profile.kind(theirs)
        if other is None and (own or not meant):
            known = ", ".join(kind.name for kind in ltca.claims.kinds) or "none"
            raise Refusal(Code.NOT_FOUND, f"{ltca.name} has no kind {theirs}; it has: {known}")
        if own and other and own.is_public != other.is_public:
            raise Refusal(Code.POLICY, f"one of {theirs} and {ours} is public, and one is not")
        if (old := mappings.get((ltca.id, theirs), "")) == ours:
            return False
        if old == "" and (entry := current_node().own_entries.get(authority.identifier)):
            old = entry.takes(ltca, theirs)  # by default
        mappings[ltca.id, theirs] = ours
        authority.kind_mappings = msgspec.to_builtins(
            [KindMapping(*whose, kind) for whose, kind in mappings.items()]
        )
        detail = f"{theirs} counts as {ours or 'no kind'}" + (f", and did as {old}" if old else "")
        audit.record(authority.name, actor, "kind-mapped", ltca.name, detail, now)
    return True


def waiting(authority: Authority, *, in_use: bool = False) -> list[str]:
    """The kinds that its newest key, or the one in use, does not have as they are now defined."""
    newest = authority.keys.exclude(certificate=None).order_by("generation").last()
    if authority.role != Role.PCA or newest is None:
        return []
    wanted, own = authority.wanted_profile, newest.issued_profile(authority)
    if in_use:
        own = current_node().authority(authority.name).entry.claims.profile
    names = (ORDINARY, *(kind.name for kind in wanted.kinds))
    return [name for name in names if own.kind(name) != wanted.kind(name)]


def set_first_profile(key: AuthorityKey) -> None:
    """Of a key that has just got its certificate. The caller saves it."""
    wanted = key.authority.wanted_profile
    if wanted.format != "x509" and ungranted(key.its_certificate or b"", wanted.permissions):
        raise Refusal(
            Code.CONFLICT,
            f"the permissions of {key.authority} have changed since this request; `roll_key "
            f"{key.authority}` writes it again",
        )
    granted = tuple(kind for kind in wanted.kinds if _grants(key, wanted, kind))
    key.profile = msgspec.to_builtins(replace(wanted, kinds=granted))


def put_back(authority: Authority, old: Entry, new: Entry, actor: str, now: int) -> None:
    """`new` is its entry as it was in lost hours, and `old` as it was before them."""
    signed = {key.certificate: key.profile or new.profile for key in new.keys}
    with _changing(authority, now, must_publish=False):
        kinds = {each.name: each for each in authority.station_kinds if each not in old.kinds}
        kept = (x for x in new.kinds if x not in old.kinds or x in authority.station_kinds)
        authority.kinds = msgspec.to_builtins([*({x.name: x for x in kept} | kinds).values()])
        if new.kind_mappings != old.kind_mappings:
            authority.kind_mappings = msgspec.to_builtins(new.kind_mappings)
        if new.closed != old.closed:
            authority.closed = new.closed
        for key in authority.keys.exclude(certificate=None):
            theirs = signed.get(key.certificate or b"", Profile())
            _add_to(key, key.issued_profile(authority), theirs.kinds)
        if (new.kinds, new.kind_mappings, new.closed) != (old.kinds, old.kind_mappings, old.closed):
            detail = ", ".join(kind.name for kind in new.kinds) or "none"
            audit.record(authority.name, actor, "kinds-recovered", authority.name, detail, now)


@contextmanager
def _changing(authority: Authority, now: int, *, must_publish: bool = True) -> Iterator[None]:
    """`authority` is read again first, so pass one that no other request shares."""
    with reconfigure(now, must_publish=must_publish):
        authority.refresh_from_db()
        before = replace(authority.wanted_profile, kinds=())
        yield
        authority.save(update_fields=["profile", "kinds", "kind_mappings", "closed"])
        for key in authority.keys.exclude(certificate=None) if authority.role == Role.PCA else ():
            own = msgspec.convert(key.profile, Profile) if key.profile else before
            usable = (kind for kind in authority.station_kinds if _grants(key, own, kind))
            # Only on purpose may a kind be what this key has already issued as another.
            distinct = own.format == "x509" or authority.closed
            _add_to(key, own, [kind for kind in usable if distinct or not _twin(kind, own)])


def _add_to(key: AuthorityKey, own: Profile, kinds: Sequence[StationKind]) -> None:
    new = (kind for kind in kinds if own.kind(kind.name) is None)
    key.profile = msgspec.to_builtins(replace(own, kinds=(*own.kinds, *new)))
    key.save(update_fields=["profile"])


def _grants(key: AuthorityKey, profile: Profile, kind: StationKind) -> bool:
    return profile.format == "x509" or not ungranted(key.its_certificate or b"", kind.permissions)


def _twin(kind: StationKind, profile: Profile) -> str:
    for other in (StationKind(ORDINARY, profile.permissions), *profile.kinds):
        same = set(other.permissions) == set(kind.permissions) and other.is_public == kind.is_public
        if same and other.name != kind.name:
            return other.name
    return ""


def _require_unused(authority: Authority, name: str) -> None:
    if station := authority.vehicles.filter(kind=name).exclude(status="retired").first():
        detail = f"{station} is of the kind {name}; give each such station another kind first"
        raise Refusal(Code.CONFLICT, detail)
