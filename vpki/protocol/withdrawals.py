"""A vehicle tells its home LTCA which withdrawals of trust it knows of.

The LTCA cannot see a ticket's target. So it refuses a vehicle that has missed one, before that
vehicle has lost a ticket to it.
"""

from vpki.directory.entries import VerifiedEntry
from vpki.errors import Code, Refusal

HEADER = "Secmace-Distrusts"
_DIGITS = 8


def header_for(ltca: VerifiedEntry) -> dict[str, str]:
    return {HEADER: ",".join(peer[:_DIGITS] for peer in ltca.claims.distrusts) or "none"}


def require_known(ltca: VerifiedEntry, header: str | None) -> None:
    """A client that sends no header is not refused, since it would not know why."""
    if header is None:
        return
    known = {part.strip() for part in header.split(",")}
    if not known.issuperset(peer[:_DIGITS] for peer in ltca.claims.distrusts):
        detail = f"{ltca.name} has stopped trusting an authority; read its directory again"
        raise Refusal(Code.UNTRUSTED, detail)
