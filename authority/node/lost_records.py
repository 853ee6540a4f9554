"""Saying so wherever the hours that an authority has lost make an answer incomplete."""

from authority.node.snapshot import current_node
from vpki.directory.entries import LostRecords
from vpki.period import show_time
from vpki.x509.identity import Role


def describe(name: str, lost: LostRecords) -> str:
    return (
        f"{name} has lost its records from {show_time(lost.since)} to {show_time(lost.until)}, "
        "when it was restored. What it issued in that time cannot be resolved or revoked, and "
        f"may be valid until {show_time(lost.valid_until)}"
    )


def eviction_warnings(ltca_id: str, now: int) -> list[str]:
    """For a vehicle of that LTCA, which cannot know where the vehicle spent its tickets."""
    directory = current_node().directory
    reached = [directory.entries[ltca_id]]
    for issuer in reached:  # it grows
        takers = directory.with_role(None) if issuer.role is Role.LTCA else ()
        reached += [x for x in takers if x.trusts(issuer) and x not in reached]
    return [
        f"The vehicle may still hold pseudonyms that are on no CRL: {describe(each.name, lost)}."
        for each in reached
        for lost in each.claims.lost_records
        if now < lost.valid_until
    ]
