"""A row of units under a table's header."""

import re
from collections.abc import Mapping
from decimal import Decimal

from evaluation.traces.times import Seconds

# The seconds in one of each column's unit.
Units = Mapping[str, Seconds]

_NAMES: dict[Seconds, str] = {
    1: r"s|secs?|seconds?|sek|sekunden?|secondes?|(?:d+:)?hh?:mm?:ss?(?:[.,][sf]+)?|time|",
    60: r"mins?|minutes?|minuten",
    3600: r"h|hrs?|hours?|std|stunden?|heures?",
    Decimal("0.001"): r"ms|msecs?|milliseconds?",
}
_AROUND = re.compile(r"^[\s(\[{/#–—-]*(?:in )?|[\s.)\]}]*$")


def read_units(vehicle: str, cells: Mapping[str, str]) -> Units | None:
    """None unless the cells of the time columns name units, and nothing else."""
    units = {}
    for column, cell in cells.items():
        word = _AROUND.sub("", cell[:40].casefold())
        found = [seconds for seconds, names in _NAMES.items() if re.fullmatch(names, word)]
        if not found:
            return None
        units[column] = found[0]
    # Dashes alone stand for units only where no vehicle is named.
    named = any(map(str.isalpha, "".join(cells.values())))
    return units if named or (any(cells.values()) and not _AROUND.sub("", vehicle[:40])) else None
