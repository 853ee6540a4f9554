"""Carrying an eviction into every domain at once, ahead of the authorities' own schedules."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from ra.asking import Asker
from vpki.directory.entries import VerifiedEntry
from vpki.errors import SecmaceError, Unreachable
from vpki.protocol.resolution import Done, Sync
from vpki.protocol.tickets import hop_limit
from vpki.x509.identity import Role

_AT_ONCE = 16


class Spread(NamedTuple):
    missed: list[str]  # the authorities that did not answer, or lack a list; they catch up later
    confirmations: list[str]  # the last signed word of each that did


def spread_eviction(asker: Asker, chain: Sequence[VerifiedEntry], *, first: bool) -> Spread:
    """`chain` runs from the PCA to the home LTCA, and each of them must answer."""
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


def _tell_everyone(asker: Asker, missed: dict[str, str]) -> Spread:
    def sync(*roles: Role) -> dict[str, int]:
        """All at once. Returns how many revoked tickets each LTCA then lists."""
        asked = [x for role in roles for x in directory.with_role(role) if x.id not in missed]
        asker.before_each()
        # The threads only wait for answers: this one alone uses the database.
        ask = replace(asker, before_each=lambda: None).ask
        with ThreadPoolExecutor(max(1, min(len(asked), _AT_ONCE))) as pool:
            answers = [pool.submit(lambda x: ask(x, Sync, Done), each) for each in asked]
            listed: dict[str, int] = {}
            for authority, answer in zip(asked, answers, strict=True):
                try:
                    done, confirmations[authority.id] = answer.result()
                except SecmaceError:
                    missed[authority.id] = authority.name
                else:
                    unreached[authority.name] = done.unreached
                    listed |= {authority.id: done.listed} if authority.role is Role.LTCA else {}
                asker.before_each()
        return listed

    # The vehicle may hold tickets that went through other domains, in an order unknown here.
    # Each round follows at least one exchange, and one more shows that nothing is left. Lists that
    # did not change in a round were final when it began, so the PCAs can fetch them during it.
    directory, unreached = asker.local.directory, dict[str, tuple[str, ...]]()
    confirmations: dict[str, str] = {}
    previous = sync(Role.LTCA)
    for _ in range(hop_limit(directory)):
        if previous == (previous := sync(Role.LTCA, Role.PCA)):
            # An LTCA that is itself away is named already, and its followers are not to blame.
            behind = (name for name, ltcas in unreached.items() if previous.keys() & set(ltcas))
            last = [token for signer, token in confirmations.items() if signer not in missed]
            return Spread(sorted({*missed.values(), *behind}), last)
    # An LTCA may know more domains than this RA, and allow a longer chain.
    raise SecmaceError("the LTCAs' lists of revoked tickets are still changing")
