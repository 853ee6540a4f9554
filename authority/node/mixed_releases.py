"""While replicas of the last release serve beside this one, the node does nothing that is new.

They show themselves by noting their clock in `ClockState.seen`, which this release then leaves be.
"""

import time

from authority.models import ClockState
from authority.node.snapshot import current_node
from vpki.errors import Code, Refusal

QUIET_SECONDS = 30  # an old replica notes its clock every 10 s
_LONGEST_STEP = 10  # a longer one was an outage, in which no replica could note anything
ENDS = f"which ends {QUIET_SECONDS} s after the last replica of the older release has stopped"

# What it last saw, when, and for how long that had not changed.
_last_look: tuple[int | None, float, float] = None, 0, 0


def refusal(what: str) -> Refusal:
    return Refusal(Code.CONFLICT, f"{what} must wait for the upgrade, {ENDS}")


def require_none(what: str) -> None:
    if current_node().upgrading:
        raise refusal(what)


def have_ended() -> bool:
    """Call it every few seconds. No clock but the monotonic one decides."""
    global _last_look
    seen, at = ClockState.objects.values_list("seen", flat=True).first(), time.monotonic()
    before, then, quiet = _last_look
    quiet = quiet + min(at - then, _LONGEST_STEP) if seen == before else 0
    _last_look = seen, at, quiet
    return quiet >= QUIET_SECONDS
