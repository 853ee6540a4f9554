"""Saying why a period has no pseudonyms, until when, and what to do."""

from collections.abc import Sequence

from obu.credentials.starting_over import describe_obstacles, describe_revoked
from obu.network.outages import is_distrusted, is_frozen
from obu.store import Store
from obu.store.records import Held, Obstacle, Order, SpentTicket
from obu.supply.routes import Route
from vpki.directory import Directory
from vpki.directory.entries import VerifiedEntry
from vpki.errors import Code, Refusal, Unreachable
from vpki.formats.base import Pseudonym
from vpki.period import Period, show_time


class Uncovered(Refusal):
    """No pseudonym can be had for `periods`. Those for the rest of the request are held.

    `got` has the ones that the call added.
    """

    def __init__(
        self, code: str, cause: str, periods: Sequence[Period], got: Sequence[Pseudonym] = ()
    ) -> None:
        more = f" and {len(periods) - 1} more periods" if len(periods) > 1 else ""
        rest = f"got {len(got):,} pseudonyms, but " if len(got) > 1 else ""
        super().__init__(code, f"{rest}no pseudonym can be had for {periods[0]}{more}: {cause}")
        self.periods, self.cause, self.got = periods, cause, got


class Postponed(Uncovered, Unreachable):
    """An authority is out of reach. The same call, or `run`, gets `periods` once it is back."""


def describe_freeze(authority: VerifiedEntry) -> str:
    until = show_time(authority.claims.refuses_before)
    return (
        f"{authority.name} is frozen after a restore, and serves no period that starts before "
        f"{until}; fetch from then on, or in another domain"
    )


def explain(
    missing: Sequence[Period],
    route: Route,
    directory: Directory,
    store: Store,
    limit: Refusal | None,
    got: Sequence[Pseudonym] = (),
) -> Uncovered:
    # One period may be missing for one cause at its start and for another at its end.
    seconds = sorted({time for gap in missing for time in (gap.start, gap.end - 1)})
    causes = [_cause(time, route, directory, store, limit) for time in seconds[:2] + seconds[-1:]]
    details = {cause.code: cause.detail for cause in reversed(causes)}
    return Uncovered(causes[0].code, "; and ".join(reversed(details.values())), missing, got)


def _cause(
    time: int, route: Route, directory: Directory, store: Store, limit: Refusal | None
) -> Refusal:
    revoked = [held.pseudonym.period for held in store.all(Held) if held.revoked]
    if any(time in period for period in revoked):
        return Refusal(Code.REVOKED, describe_revoked(max(revoked).end))
    obstacles, orders = store.all(Obstacle), store.all(Order)
    if found := [obstacle for obstacle in obstacles if time in obstacle.period]:
        code = Code.REVOKED if any(each.revoked for each in found) else Code.OVERLAP
        return Refusal(code, describe_obstacles(obstacles, time))
    for order in orders:
        if time in order.period and is_frozen(order, directory):
            target = directory.entries[order.target]
            return Refusal(
                Code.POLICY, f"its ticket is for {target.name}, and {describe_freeze(target)}"
            )
        if time in order.period and is_distrusted(order, directory):
            ltca = directory.entries[order.issuer].name
            detail = f"its ticket is for a PCA that {ltca} has stopped trusting"
            return Refusal(Code.UNTRUSTED, detail)
    home, visited = route.home, route.visited
    policies = [ltca.policy_at(time) for ltca in (home, visited) if ltca]
    start = min([time, *(policy.cell(time).start for policy in policies if policy.kind == "P3")])
    if start < route.hold.claims.refuses_before:
        return Refusal(Code.POLICY, describe_freeze(route.hold))
    tickets = [ticket.period for ticket in store.all(SpentTicket)]
    tickets += [x.period for x in orders] + [x.period for x in obstacles]
    if limit and not any(time in period for period in tickets):
        return limit
    if visited and (policy := visited.policy_at(time)).kind == "P3":
        start = policy.cell(time).start
        if not any(time not in x and x.overlaps(Period(start, time + 1)) for x in tickets):
            return Refusal(
                Code.POLICY,
                f"no interval of {visited.domain} ({policy}) fits inside a ticket of "
                f"{home.domain} ({home.policy_at(time)})",
            )
    return Refusal(
        Code.OVERLAP,
        "an earlier ticket of this vehicle leaves no room for one that the policy allows; "
        "fetch from the end of that period on",
    )


describe_hold = describe_freeze  # its released name
