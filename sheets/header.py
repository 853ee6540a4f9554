"""Finding the header row by the names of its columns, and a row of totals by its label."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sheets.source import SheetError

HEADER_WITHIN = 100  # rows from the top

_TOTALS = re.compile(r"((grand )?total[se]?|sum(me)?|gesamt|totaal) ?:?", re.IGNORECASE)
_INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"


def clean(cell: str) -> str:
    """`cell` without the spaces and invisible marks that pasting leaves around it."""
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell).strip().strip(_INVISIBLE).strip()


def title_key(title: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", title).casefold())


@dataclass(frozen=True, slots=True)
class Column:
    """A column to read. Case, spaces and punctuation in its title do not matter.

    Where a file has several of the titles, `name` wins, then the earliest alias.
    """

    name: str
    aliases: tuple[str, ...] = ()
    required: bool = True

    def positions(self, keys: Sequence[str]) -> list[int]:
        for key in map(title_key, (self.name, *self.aliases)):
            if key in keys:
                return [i for i, candidate in enumerate(keys) if candidate == key]
        return []


def match(cells: Sequence[str], columns: Iterable[Column]) -> dict[str, list[int]]:
    """Where the title of each column stands in `cells`. Absent columns are left out."""
    keys = [title_key(cell) for cell in cells]
    return {column.name: found for column in columns if (found := column.positions(keys))}


def is_header(cells: Sequence[str], columns: Sequence[Column]) -> bool:
    found = match(cells, columns)
    return bool(found) and all(column.name in found for column in columns if column.required)


def looks_like_totals(cells: list[str]) -> bool:
    label = next(filter(None, cells))
    return bool(_TOTALS.fullmatch(label)) and not any(
        character.isalpha() for cell in cells if cell is not label for character in cell
    )


def no_header(name: str, tried: Iterable[Sequence[str]], columns: Sequence[Column]) -> SheetError:
    """Names what the row that looks most like a header lacks."""
    filled = [cells for cells in tried if any(map(clean, cells))]
    if not filled:
        return SheetError(f"{name} is empty")
    found = max((match(cells, columns) for cells in filled), key=len)
    missing = [
        " or ".join(f"'{title}'" for title in (column.name, *column.aliases[:2]))
        for column in columns
        if column.name not in found and (column.required or not found)
    ]
    if found:
        return SheetError(f"{name}: the header has no column {', and no '.join(missing)}")
    return SheetError(
        f"{name}: no header in the first {HEADER_WITHIN} rows; the columns are {', '.join(missing)}"
    )
