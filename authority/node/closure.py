"""A node that has gone back in time cannot know who was suspended or dismissed in the lost hours.

So it stays closed until its administrator has entered those decisions again.
"""

from authority.node.snapshot import current_node
from vpki.errors import Code, Refusal

REOPEN = "secmace reopen"


def require_open(consequence: str) -> None:
    if current_node().closed:
        cause = f"the node has gone back in time, and its administrator has not run `{REOPEN}` yet"
        raise Refusal(Code.UNAVAILABLE, f"{consequence}: {cause}", retry_after=60)
