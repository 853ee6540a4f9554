"""Trips from a table: the project's own CSV, SUMO's tripinfo CSV, or a workbook."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import IO

from evaluation.traces import sumo_csv
from evaluation.traces.times import AmbiguousValue, BadValue, Seconds, TimeReader
from evaluation.traces.trip import Entry, make_entry
from evaluation.traces.units import Units, read_units
from sheets import Column, Limits, Row, SheetError, open_table


def _time_column(*titles: str, required: bool) -> Column:
    with_units = [f"{title} {unit}" for title in titles for unit in ("s", "sec", "seconds")]
    return Column(titles[0], (*titles[1:], *with_units), required)


_COLUMNS = (
    Column("vehicle", ("vehicle_id", "tripinfo_id", "vin", "id", *sumo_csv.OTHER_IDS)),
    _time_column(
        "depart",
        "departure",
        "tripinfo_depart",
        "departure_time",
        *sumo_csv.OTHER_DEPARTURES,
        required=True,
    ),
    _time_column("duration", "tripinfo_duration", required=False),
    _time_column("arrival", "tripinfo_arrival", "arrival_time", required=False),
)
_TIMES = (("depart", "departure"), ("arrival", "arrival"), ("duration", "duration"))


def read_table(stream: IO[bytes], name: str, limits: Limits) -> Iterator[Entry]:
    times = TimeReader()
    with open_table(stream, _COLUMNS, name=name, limits=limits) as table:
        starts = sumo_csv.as_written(table)
        if not (starts or {"duration", "arrival"} & table.titles.keys()):
            raise SheetError(f"{name}: the header has no column 'duration' or 'arrival'")
        rows = sumo_csv.vehicle_rows(table, starts) if starts else sumo_csv.converted_rows(table)
        first = list(islice(rows, 1))
        stated = first and read_units(first[0]["vehicle"], {c: first[0][c] for c, _ in _TIMES})
        units, rows = (stated, rows) if stated else ({}, chain(first, rows))
        # A row with `1,234` waits for the rest of the file to show what the comma means.
        waiting: list[Row] = []
        try:
            for row in rows:
                try:
                    yield _entry(row, times, units)
                except AmbiguousValue:
                    waiting.append(row)
            from_sumo = starts or table.titles["depart"].casefold().startswith("tripinfo")
            # Locales that group digits with a point do not separate cells with a comma.
            pointed = from_sumo or table.delimiter == ","
            times.settle("." if pointed and not any(map(_has_comma, waiting)) else None)
            for row in waiting:
                yield _entry(row, times, units)
        except BadValue as error:
            raise table.error(row.number, str(error)) from error


def _has_comma(row: Row) -> bool:
    return any("," in row[column] for column, _ in _TIMES)


def _entry(row: Row, times: TimeReader, units: Units) -> Entry:
    values: list[Seconds | None] = []
    doubt = None
    for column, what in _TIMES:
        try:
            value = times.read(text := row.values[column], what)
            values.append(value * units[column] if value and units and ":" not in text else value)
        except AmbiguousValue as error:  # a later cell may be the one that shows the mark
            doubt = doubt or error
    if doubt:
        raise doubt
    return make_entry(row.values["vehicle"], *values)
