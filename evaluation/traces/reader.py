"""Reading a trace, whatever its format."""

from decimal import Decimal
from pathlib import Path

from evaluation.traces.tabular import read_table
from evaluation.traces.trip import Trace, Trip
from evaluation.traces.tripinfo import is_xml, read_tripinfo
from sheets import Limits
from sheets.source import MIB, open_bytes, peek
from vpki.errors import SecmaceError

LIMITS = Limits(bytes=16 * 1024 * MIB, rows=20_000_000)
# openpyxl keeps all of a workbook's text in memory.
WORKBOOK_LIMITS = Limits(bytes=512 * MIB, rows=LIMITS.rows)


def read_trace(path: Path, start: float | None = None, end: float | None = None) -> Trace:
    """The trips that depart in `[start, end)`. Raises `SecmaceError` if there is none."""
    # Through `str`, so that a bound of 0.1 equals a departure written as 0.1.
    first = Decimal("-Infinity" if start is None else str(start))
    last = Decimal("Infinity" if end is None else str(end))
    if first >= last:
        raise SecmaceError(f"--from ({first}) must be before --to ({last})")
    trips: list[Trip] = []
    left_out = outside = 0
    with open_bytes(path, path.name, LIMITS) as stream:
        limits = WORKBOOK_LIMITS if peek(stream, 4) == b"PK\x03\x04" else LIMITS
        read = read_tripinfo if is_xml(stream) else read_table
        for depart, trip in read(stream, path.name, limits):
            if not first <= depart < last:
                outside += 1
            elif trip is None:
                left_out += 1
            elif len(trips) < limits.rows:
                trips.append(trip)
            else:
                raise SecmaceError(f"{path.name} has more than {limits.rows:,} trips, the limit")
    if not trips:
        where = f" between --from and --to; {outside:,} depart at other times" if outside else ""
        raise SecmaceError(f"{path.name} has no {'finished ' if left_out else ''}trips{where}")
    # The order of the rows must not matter: SUMO writes them as vehicles arrive.
    trips.sort(key=lambda trip: (trip.period.start, trip.period.end, trip.vehicle))
    return Trace(trips, left_out)
