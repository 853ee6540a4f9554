"""The authorities through which a ticket becomes pseudonyms."""

from dataclasses import dataclass

from vpki.directory import Directory
from vpki.directory.entries import VerifiedEntry
from vpki.errors import Code, Refusal
from vpki.x509.identity import Role


@dataclass(frozen=True, slots=True)
class Route:
    home: VerifiedEntry
    visited: VerifiedEntry | None  # the foreign LTCA, when roaming
    pca: VerifiedEntry
    spares: tuple[VerifiedEntry, ...] = ()  # the domain's other PCAs of the same format

    @property
    def hold(self) -> VerifiedEntry:
        """The authority that is the last to take tickets again after a restore."""
        soonest = min((self.pca, *self.spares), key=_hold)
        return max(self.home, self.visited or self.home, soonest, key=_hold)


def _hold(authority: VerifiedEntry) -> int:
    return authority.claims.refuses_before


def find_route(directory: Directory, home_id: str, domain: str | None, pca: str | None) -> Route:
    """Without a domain: home, unless the PCA that is named serves only others."""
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
    first = named or pcas[0]
    profile = first.claims.profile
    spares = [x for x in pcas if x is not first and x.claims.profile.format == profile.format]
    spares.sort(key=lambda spare: spare.claims.profile != profile)
    return Route(home, None if ltca is home else ltca, first, tuple(spares))
