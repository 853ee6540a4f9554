"""The vehicles in SUMO's tripinfo CSV, which has rows for people and containers too.

SUMO writes the header from its first records. It writes most later ones from the first column
on, whatever stands above them. So there a row is told by its shape, and not by the header.
"""

import re
from collections.abc import Iterator

from sheets import Row, Table
from sheets.header import title_key

_OTHERS = ("personinfo", "containerinfo")
OTHER_IDS = tuple(f"{tag}_id" for tag in _OTHERS)
OTHER_DEPARTURES = tuple(f"{tag}_depart" for tag in _OTHERS)

_VEHICLE = ["id", "depart", "departlane", "departpos", "departspeed", "departdelay", "arrival"]
_VEHICLE += ["arrivallane", "arrivalpos", "arrivalspeed", "duration"]
_READ = {"vehicle": 0, "depart": 1, "arrival": 6, "duration": 10}
# Where a vehicle has a lane or nothing, a person or a container has a time.
_ARRIVAL_LANE = 7
_TIME = re.compile(r"-?[\d:.,]+")


def as_written(table: Table) -> list[int]:
    """The columns at which a vehicle's row may start, if the layout is still SUMO's own."""
    titles = [title_key(title).removeprefix("tripinfo") for title in table.header]
    starts = [at for at in range(len(titles)) if titles[at : at + len(_VEHICLE)] == _VEHICLE]
    led_by_others = any(titles[:2] == [f"{tag}id", f"{tag}depart"] for tag in _OTHERS)
    return [0, *starts] if led_by_others or 0 in starts else []


def vehicle_rows(table: Table, starts: list[int]) -> Iterator[Row]:
    for row in table:
        start = next((at for at in starts if any(row.cells[at : at + 2])), None)
        if start is not None:
            cells = row.cells[start : start + len(_VEHICLE)] + [""] * len(_VEHICLE)
            if not _TIME.fullmatch(cells[_ARRIVAL_LANE]):
                yield Row(row.number, {name: cells[at] for name, at in _READ.items()}, row.cells)


def converted_rows(table: Table) -> Iterator[Row]:
    """As SUMO's xml2csv writes them, or a spreadsheet: each record is under its own titles."""
    others = [at for at, title in enumerate(table.header) if _names_others(title)]
    if not others:
        return iter(table)
    if _names_others(table.titles["vehicle"]):
        return iter(())
    return (row for row in table if row["vehicle"] or not any(row.cells[at] for at in others))


def _names_others(title: str) -> bool:
    return title_key(title) in map(title_key, OTHER_IDS)
