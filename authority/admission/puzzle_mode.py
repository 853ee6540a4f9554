"""When an authority asks for the guided tour puzzle. `puzzle_screening` does the asking."""

from collections import deque
from dataclasses import dataclass

from django.conf import settings
from django.db.models import Q

from authority import audit, clock
from authority.models import Authority, Counter, NodeState
from authority.node import LocalAuthority
from authority.node.configuration import reconfigure
from vpki.errors import Code, Refusal
from vpki.protocol.puzzle import GUIDE_PATH, Puzzle

Mode = Authority.PuzzleMode

TOURS = "tours"  # the counter of completed ones
WINDOW = 6  # seconds over which refusals are averaged
HOLD = 60  # seconds for which the puzzle stays on after a flood
OWN_GUIDES = (f"{GUIDE_PATH}0", f"{GUIDE_PATH}1")
# A fault of ours, or a race between honest requests, is no sign of a flood.
_INNOCENT = [f"refused:{code}" for code in Code if code.status == 409 or code.status >= 500]


@dataclass(frozen=True, slots=True)
class Post:
    """What a worker knows of one authority's puzzle without asking the database."""

    authority_pk: int
    puzzle: Puzzle
    asking: bool


posts: dict[str, Post] = {}  # by the authority's name
# When this process looked, and the counts of bogus requests then, by authority and minute.
_looks: deque[tuple[int, dict[tuple[int, int], int]]] = deque()


def set_mode(local: LocalAuthority, mode: str, actor: str, now: int) -> None:
    if mode not in Mode.values:
        raise Refusal(Code.MALFORMED, f"the puzzle is off, auto or on, and cannot be {mode!r}")
    with reconfigure(now):
        old = Authority.objects.get(pk=local.pk).puzzle_mode
        Authority.objects.filter(pk=local.pk).update(puzzle_mode=mode, flooded_until=0)
        audit.record(local.name, actor, "puzzle-set", local.name, audit.change(old, mode), now)


def is_on(record: Authority, now: int) -> bool:
    """Give it a fresh row: `flooded_until` changes without a new configuration."""
    if record.puzzle_mode == Mode.AUTO:
        return _is_flooded(record, now)
    return record.puzzle_mode == Mode.ON


def _is_flooded(record: Authority, now: int) -> bool:
    # A later end than any flood can have was set by a clock that was ahead.
    return 0 < record.flooded_until - now <= HOLD + clock.skew()


def secret() -> bytes:
    if given := settings.SECMACE_PUZZLE_SECRET:
        return str(given).encode()
    return NodeState.objects.values_list("puzzle_secret", flat=True).get()


def guide_at(url: str) -> str:
    """How challenges name the guide that has a listener of its own at `url`."""
    return f"{url}{GUIDE_PATH}0"


def refresh(now: int) -> None:
    """Each worker calls this every few seconds. They agree because they read the same rows."""
    records = list(Authority.objects.exclude(identifier=""))
    if not records:
        return
    key, bogus = secret(), _bogus_lately([record.pk for record in records], now)
    guides = tuple(map(guide_at, settings.SECMACE_PUZZLE_GUIDES)) or OWN_GUIDES
    for record in records:
        flooded = bogus.get(record.pk, 0) >= WINDOW * settings.SECMACE_PUZZLE_THRESHOLD
        lasting = _is_flooded(record, now) and record.flooded_until >= now + HOLD // 2
        if flooded and record.puzzle_mode == Mode.AUTO and not lasting:
            _extend(record, now)
        puzzle = Puzzle(key, record.identifier, settings.SECMACE_PUZZLE_LENGTH, guides)
        posts[record.name] = Post(record.pk, puzzle, is_on(record, now))


def _extend(record: Authority, now: int) -> None:
    unchanged = Authority.objects.filter(pk=record.pk, flooded_until=record.flooded_until)
    if unchanged.update(flooded_until=now + HOLD) and not _is_flooded(record, now):
        audit.record(record.name, record.name, "flood-began", record.name, "", now)
    record.flooded_until = now + HOLD


def _bogus_lately(authorities: list[int], now: int) -> dict[int, float]:
    """The requests that all replicas together refused in the last `WINDOW` seconds."""
    rows = Counter.objects.filter(
        Q(name__startswith="refused:") | Q(name=TOURS),
        authority_id__in=authorities,
        minute__range=(now - now % 60 - 60, now + 60),
    ).exclude(name__in=_INNOCENT)
    counts: dict[tuple[int, int], int] = {}
    for pk, minute, name, value in rows.values_list("authority_id", "minute", "name", "value"):
        # An honest request is refused once for its tour. Counting that would keep the puzzle on.
        counts[pk, minute] = counts.get((pk, minute), 0) + (-value if name == TOURS else value)
    if _looks and not 0 <= now - _looks[-1][0] <= 60:  # they saw other minutes than this one does
        _looks.clear()
    _looks.append((now, counts))
    while len(_looks) > 2 and not 0 <= now - _looks[0][0] <= WINDOW:
        _looks.popleft()
    then, before = _looks[0]
    share = WINDOW / max(WINDOW, now - then)  # a busy worker looks late
    lately = dict.fromkeys(authorities, 0.0)
    for (pk, minute), count in counts.items():
        lately[pk] += (count - before.get((pk, minute), 0)) * share
    return lately
