"""The authorities through which a ticket becomes pseudonyms."""

from dataclasses import dataclass
from functools import lru_cache

from obu.store.records import Order
from vpki.directory import Directory
from vpki.directory.entries import KNOWS_KINDS, VerifiedEntry
from vpki.errors import Code, Refusal
from vpki.kinds.presets import likely_kind
from vpki.profile import ORDINARY
from vpki.x509.identity import Role


@dataclass(frozen=True, slots=True)
class Route:
    home: VerifiedEntry
    visited: VerifiedEntry | None  # the foreign LTCA, when roaming
    pca: VerifiedEntry
    spares: tuple[VerifiedEntry, ...] = ()  # the domain's other PCAs of the same format
    own_kind: str | None = None  # of the home tickets; None asks for ordinary ones in its place
    local_kind: str = ORDINARY  # of the tickets that the PCA gets
    notice: str = ""  # why the station goes as an ordinary one

    def fits(self, order: Order) -> bool:
        """Whether it was planned for the same kinds."""
        own = order.kind if order.is_own_kind else None
        return (own, (order.exchanged or [order])[0].kind) == (self.own_kind, self.local_kind)

    @property
    def hold(self) -> VerifiedEntry:
        """The authority that is the last to take tickets again after a restore."""
        soonest = min((self.pca, *self.spares), key=_hold)
        return max(self.home, self.visited or self.home, soonest, key=_hold)


def _hold(authority: VerifiedEntry) -> int:
    return authority.claims.refuses_before


def find_route(
    directory: Directory,
    home_id: str,
    domain: str | None,
    pca: str | None,
    own_kind: str | None = None,
) -> Route:
    """Without a domain: home, unless the PCA that is named serves only others.

    Without `own_kind` the tickets are ordinary. With it they are too, if it gets nothing there.
    """
    home = directory.get(home_id, Role.LTCA)
    named = directory.find(pca, Role.PCA) if pca else None
    ltca = directory.find(domain, Role.LTCA) if domain else home
    if named and not domain:
        served = [x for x in directory.with_role(Role.LTCA) if named in directory.pcas_of(x)]
        if home not in served:
            ltca = min((x for x in served if x.trusts(home)), key=_hold, default=home)
    pcas = directory.pcas_of(ltca)
    if not pcas:
        raise Refusal(Code.NOT_FOUND, f"no PCA serves the domain {ltca.domain}")
    if named and named not in pcas:
        names = ", ".join(entry.name for entry in pcas)
        raise Refusal(
            Code.UNTRUSTED, f"{named.name} does not serve {ltca.domain}; these do: {names}"
        )
    if ltca is not home and not ltca.trusts(home):
        raise Refusal(Code.UNTRUSTED, f"{ltca.domain} takes no visitors from {home.domain}")

    kind, notice = own_kind or ORDINARY, ""
    local_kind = kind if ltca is home else ltca.takes(home, kind)
    if local_kind is None:
        notice = f"{ltca.domain} does not recognise the kind {kind} of {home.domain}"
    elif not _serving([named] if named else pcas, ltca, local_kind):
        whom = f"{named.name} serves no" if named else f"no PCA of {ltca.domain} serves"
        notice = f"{whom} stations of the kind {local_kind}"
    local_kind = ORDINARY if notice else local_kind or ORDINARY
    able = _serving(pcas, ltca, local_kind)
    if not able or (named and named not in able):
        raise Refusal(Code.UNTRUSTED, notice)
    # A visitor keeps to its own kind at home, or its LTCA could tell that it is abroad.
    defined, abroad = home.kind(kind), ltca is not home and KNOWS_KINDS in ltca.claims.features
    if notice and not (abroad and defined and not defined.is_public):
        own_kind = None
    first = named or able[0]
    profile, plain = first.claims.profile, _is_plain(first) and local_kind == ORDINARY
    spares = [x for x in able if x is not first and x.claims.profile.format == profile.format]
    spares = [spare for spare in spares if _is_plain(spare) or not plain]
    spares.sort(key=lambda spare: spare.claims.profile != profile)
    visited, home = None if ltca is home else ltca, home.for_kind(own_kind or ORDINARY)
    return Route(home, visited, first, tuple(spares), own_kind, local_kind, notice)


def _serving(pcas: list[VerifiedEntry], ltca: VerifiedEntry, kind: str) -> list[VerifiedEntry]:
    """Last come those that give every caller what only an ambulance or a traffic light may say."""
    able = (pca for pca in pcas if pca.takes(ltca, kind))
    return sorted(able, key=lambda pca: kind == ORDINARY and not _is_plain(pca))


def _is_plain(pca: VerifiedEntry) -> bool:
    return _likely_kind(pca.claims.profile.permissions) == ORDINARY


_likely_kind = lru_cache(maxsize=64)(likely_kind)
