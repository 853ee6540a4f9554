"""When an authority asks for the guided tour puzzle."""

from authority import audit
from authority.configuration import reconfigure
from authority.models import Authority
from authority.node import Host
from vpki.errors import Code, Refusal

Mode = Authority.PuzzleMode


def set_mode(host: Host, mode: str, actor: str, now: int) -> None:
    if mode not in Mode.values:
        raise Refusal(Code.MALFORMED, f"the puzzle is off, auto or on, and cannot be {mode!r}")
    with reconfigure(now):
        Authority.objects.filter(pk=host.pk).update(puzzle_mode=mode, flooded_until=0)
        audit.record(host.name, actor, "puzzle-set", host.name, mode, now)


def is_on(record: Authority, now: int) -> bool:
    """Give it a fresh row: `flooded_until` changes without a new configuration."""
    if record.puzzle_mode == Mode.AUTO:
        return now < record.flooded_until
    return record.puzzle_mode == Mode.ON
