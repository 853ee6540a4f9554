"""Reading a fleet from CSV or xlsx, and noticing what a spreadsheet has done to its ids."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from authority.operators.fleets import clean_name, key_of
from sheets import Column, Limits, Row, SheetError, StoredNumber, Table, open_table
from sheets.export import FORMULA_STARTS
from sheets.header import looks_like_totals, title_key
from vehicles.importing.kind_columns import KIND, REGION, KindColumns, candidates
from vehicles.models import Vehicle
from vehicles.registry import check_description, normalise_id
from vpki.errors import Code, Refusal
from vpki.etsi.canonical_keys import read_canonical_key
from vpki.its.regions import Circle
from vpki.kinds.presets import kind_name

MAX_ROWS = 250_000
MAX_BYTES = 128 * 1024 * 1024  # unpacked
TOKEN_COLUMN = "enrolment_token"
# What an exported list says of a vehicle, which is no part of its description.
_EXPORTED_TIME = r"(\d{4}-\d\d-\d\d[T ][\d:]+Z?)?"
_EXPORTED_VALUES = {
    "status": "|".join((*Vehicle.Status.values, "")),
    "enrolment": "never|valid|ending|ended|",
    "ltc_end": _EXPORTED_TIME,
    "registered_at": _EXPORTED_TIME,
}
EXPORTED_COLUMNS = tuple(_EXPORTED_VALUES)

_COLUMNS = (
    Column("vehicle_id", ("VIN", "vehicle identification number")),
    Column("description", required=False),
    Column("fleet", ("fleet name",), required=False),
    Column("canonical_key", ("canonical public key",), required=False),
    Column(TOKEN_COLUMN, required=False),  # a secret, which must not end up in a description
)
_SPREADSHEET_DIGITS = 15
_MARKED_AS_TEXT = re.compile(r"""="(.*)"|'(.*)""")
_REFORMATTED = re.compile(r"\d+([.,]\d+)?E[+-]\d+|\d+[.,]00?|\d{1,3}(,\d{3})+")
_ESCAPED_LINE_END = re.compile(r"\\[rn]|_x000D_")
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")  # of text that was copied from a terminal
_FAILED_FORMULA = re.compile(r"#(N/A|NV|[A-Z/0]+[!?]|#+)")


@dataclass(frozen=True, slots=True)
class Fleet:
    """`vehicles` has each id once, with its description. `repeats` counts the rows left out."""

    name: str
    vehicles: list[tuple[str, str]]
    repeats: int = 0
    canonical_keys: dict[str, bytes] = field(default_factory=dict)  # of ETSI stations, by id
    fleets: dict[str, str] = field(default_factory=dict)  # by id, where it is stated; "" for none
    undescribed: frozenset[str] = frozenset()  # those whose description is not stated
    from_sheet: bool = True
    statuses: dict[str, str] = field(default_factory=dict)  # as an export has them; never imported
    kinds: dict[str, tuple[str, str]] = field(default_factory=dict)  # with the region, as typed


def read_fleet(file: Path | IO[bytes], name: str, known_kinds: Collection[str] = ()) -> Fleet:
    """The whole file, or a `SheetError` that names the first bad row and its cause."""
    seen: dict[str, tuple[int, str, bytes, str, tuple[str, str]]] = {}
    fleets: dict[str, str] = {}
    statuses: dict[str, str] = {}
    undescribed: set[str] = set()
    repeats = 0
    with open_table(file, _COLUMNS, name=name, limits=Limits(MAX_BYTES, MAX_ROWS)) as table:
        rows = list(table) if (found := candidates(table.header)) else []
        columns, (exported, surely) = KindColumns.find(found, rows, known_kinds), _exported(table)
        # Even if it is empty, or it would seem to state every description.
        taken = {
            *columns.positions.values(),
            *(at for at in found if not any(row.cells[at] for row in rows)),
        }
        every_label = [each for each in _labels(table) if each[0] not in taken]
        for row in rows if found else table:
            ours = {
                at: column
                for at, column in exported.items()
                if surely or re.fullmatch(_EXPORTED_VALUES[column], row.cells[at], re.IGNORECASE)
            }
            labels = [each for each in every_label if each[0] not in ours] if ours else every_label
            try:
                identifier, description = _identifier(row["vehicle_id"]), _describe(row, labels)
                key = _canonical_key(row["canonical_key"])
                fleet, kind = _fleet(row["fleet"]), _kind(columns, row)
            except Refusal as error:
                raise table.error(row.number, str(error)) from error
            first, *details = seen.setdefault(
                identifier, (row.number, description, key, key_of(fleet), kind)
            )
            if details != [description, key, key_of(fleet), kind]:
                place = f"{'line' if table.delimiter else 'row'} {first}"
                cause = f"{identifier} is also in {place}, with other details; keep only one"
                raise table.error(row.number, cause)
            repeats += first != row.number
            if not labels:
                undescribed.add(identifier)
            for at, column in ours.items():
                if column == "status" and row.cells[at]:
                    statuses[identifier] = row.cells[at]
            if "fleet" in table.titles:
                fleets.setdefault(identifier, fleet)
    if not seen:
        raise SheetError(f"{name} has no vehicles below its header")
    vehicles = [(identifier, text) for identifier, (_, text, *_) in seen.items()]
    keys = {identifier: key for identifier, (_, _, key, *_) in seen.items() if key}
    kinds = {identifier: kind for identifier, (*_, kind) in seen.items() if any(kind)}
    return Fleet(
        name,
        vehicles,
        repeats,
        keys,
        fleets,
        frozenset(undescribed),
        statuses=statuses,
        kinds=kinds,
    )


def as_exported(identifier: str) -> str:
    """With the mark of text, if it would otherwise be taken for a spreadsheet's damage."""
    with suppress(Refusal):
        if _identifier(identifier) == identifier and not looks_like_totals([identifier]):
            return identifier
    return f"'{identifier}"


def _unquoted(cell: str) -> str:
    """An export puts an apostrophe before what a spreadsheet would run as a formula."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(FORMULA_STARTS) else cell


def _fleet(cell: str) -> str:
    if _FAILED_FORMULA.fullmatch(cell):
        raise Refusal(Code.MALFORMED, f"the fleet is the spreadsheet error {cell}")
    return cell and clean_name(_unquoted(cell))


def _kind(columns: KindColumns, row: Row) -> tuple[str, str]:
    if not columns.positions:
        return "", ""
    kind, region = columns.cell(row, KIND), columns.cell(row, REGION)
    return kind and kind_name(kind), region and str(Circle.parse(region))


def _canonical_key(cell: str) -> bytes:
    if marked := _MARKED_AS_TEXT.fullmatch(cell):
        cell = marked[1] or marked[2] or ""
    if _REFORMATTED.fullmatch(cell.upper()):
        raise Refusal(
            Code.MALFORMED,
            f"a spreadsheet has turned the canonical key into the number {cell[:30]}; "
            "format the column as text and enter the keys again",
        )
    # PEM comes with its line ends, with spaces for them, or with them escaped.
    return read_canonical_key(_ESCAPED_LINE_END.sub("\n", cell).encode()) if cell else b""


def _identifier(cell: str) -> str:
    if marked := _MARKED_AS_TEXT.fullmatch(cell):
        return normalise_id(marked[1] or marked[2] or "")
    identifier = normalise_id(cell)
    rounded = isinstance(cell, StoredNumber) and (
        not cell.isdecimal() or len(cell.lstrip("0")) > _SPREADSHEET_DIGITS
    )
    if rounded or _REFORMATTED.fullmatch(identifier):
        raise Refusal(
            Code.MALFORMED,
            f"a spreadsheet has turned the vehicle id into the number {identifier}; "
            "format the column as text and enter the ids again",
        )
    if _FAILED_FORMULA.fullmatch(identifier):
        raise Refusal(Code.MALFORMED, f"the vehicle id is the spreadsheet error {identifier}")
    if not any(map(str.isalnum, identifier)):
        raise Refusal(Code.MALFORMED, f"the vehicle id {identifier} has no letter or digit")
    return identifier


def _exported(table: Table) -> tuple[dict[int, str], bool]:
    """An export's own columns by position, and whether that is sure: one may be the user's."""
    names = {title_key(column): column for column in EXPORTED_COLUMNS}
    keys = enumerate(map(title_key, table.header))
    found = {position: names[key] for position, key in keys if key in names}
    if len(found) < len(names) and title_key(table.titles["vehicle_id"]) != "vehicleid":
        return {}, False
    return found, len(found) > 1


def _labels(table: Table) -> list[tuple[int, str]]:
    """The position of each descriptive column, and what goes before its value."""
    known = {title: column for column, title in table.titles.items()}
    labels = [
        (position, "" if title in known else " ".join(title.lower().split()).rstrip(":") + ": ")
        for position, title in enumerate(table.header)
        if title and known.get(title, "description") == "description"
    ]
    return sorted(labels, key=lambda each: each[1])  # so that the columns' order does not matter


def _describe(row: Row, labels: list[tuple[int, str]]) -> str:
    text = "; ".join(label + _unquoted(row.cells[i]) for i, label in labels if row.cells[i])
    return check_description(" ".join(_COLOUR_CODE.sub("", text).split()))
