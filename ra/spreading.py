"""Carrying an eviction into every domain at once, ahead of the authorities' own schedules."""

from collections.abc import Sequence
from contextlib import suppress

from ra.asking import Asker
from vpki.directory.listing import Listing
from vpki.errors import SecmaceError, Unreachable
from vpki.protocol.resolution import Done, Sync
from vpki.protocol.tickets import hop_limit
from vpki.x509.identity import Role


def spread_eviction(asker: Asker, chain: Sequence[Listing], *, first: bool) -> list[str]:
    """`chain` runs from the PCA to the home LTCA, and each of them must answer.

    Returns the names of the other authorities that did not. They catch up by themselves.
    """
    try:
        for source, follower in zip(chain[:0:-1], chain[-2::-1], strict=True):
            if source.id in asker.ask(follower, Sync, Done)[0].unreached:
                raise Unreachable(
                    f"{follower.name} cannot fetch the revoked tickets of {source.name}"
                )
    except SecmaceError:
        if first:  # the others need not wait for this one
            with suppress(SecmaceError):
                _tell_everyone(asker, {follower.id: follower.name})
        raise
    return _tell_everyone(asker, {})


def _tell_everyone(asker: Asker, missed: dict[str, str]) -> list[str]:
    def sync(role: Role) -> dict[str, int]:
        listed = {}
        for authority in asker.host.directory.with_role(role):
            if authority.id in missed:
                continue
            try:
                listed[authority.id] = asker.ask(authority, Sync, Done)[0].listed
            except SecmaceError:
                missed[authority.id] = authority.name
        return listed

    # The vehicle may hold tickets that went through other domains, in an order unknown here.
    # Each round follows at least one exchange, and one more shows that nothing is left.
    previous, settled = None, False
    for _ in range(hop_limit(asker.host.directory) + 1):
        if settled := previous == (previous := sync(Role.LTCA)):
            break
    sync(Role.PCA)
    if not settled:  # an LTCA may know more domains than this RA, and allow a longer chain
        raise SecmaceError("the LTCAs' lists of revoked tickets are still changing")
    return sorted(missed.values())
