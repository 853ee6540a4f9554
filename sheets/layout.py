"""Where a worksheet shows something else than its cells hold: merged cells and formulas."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from sheets.source import Record

_CELL = re.compile(r"\$?([A-Za-z]{1,3})\$?(\d{1,7})")


class Merged(NamedTuple):
    name: str  # such as B2:B4
    columns: range  # counted from 0
    last_row: int


class Layout:
    """Gathered from the sheet's XML, since openpyxl keeps neither when it reads row by row."""

    def __init__(self) -> None:
        self.merged: dict[int, list[Merged]] = defaultdict(list)  # by their first row
        self.formulas: dict[int, list[int]] = defaultdict(list)  # the columns of those for numbers
        self._cell: dict[str, str] = {}

    def note(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "c":
            self._cell = attributes
        elif tag == "f" and self._cell.get("t", "n") == "n":
            # A result of "" has the type of text, so one of these is empty only if it has none.
            if place := _place(self._cell.get("r", "")):
                self.formulas[place[0]].append(place[1])
        elif tag == "mergeCell":
            name = attributes.get("ref", "")[:30]
            first, last = map(_place, name.partition(":")[::2])
            if first and last:
                self.merged[first[0]].append(Merged(name, range(first[1], last[1] + 1), last[0]))

    def fill_down(self, records: Iterator[Record]) -> Iterator[Record]:
        """Each row that has anything of its own also gets the merged cells that reach into it."""
        reaching: dict[int, tuple[str, int]] = {}  # by column: the value, and its last row
        for number, cells in records:
            if reaching:
                reaching = {at: each for at, each in reaching.items() if each[1] >= number}
                if any(cell for at, cell in enumerate(cells) if at not in reaching):
                    cells = [reaching.get(at, (cell,))[0] for at, cell in enumerate(cells)]
                else:
                    cells = [""] * len(cells)
            for merged in self.merged.get(number, ()):
                if merged.last_row > number and (at := merged.columns.start) < len(cells):
                    reaching[at] = cells[at], merged.last_row
            yield number, cells

    def last_row_with(self, row: int) -> int:
        """A header whose cells are merged downwards has several rows."""
        return max([row, *(each.last_row for each in self.merged.get(row, ()))])


def _place(reference: str) -> tuple[int, int] | None:
    if not (found := _CELL.fullmatch(reference)):
        return None
    column = 0
    for letter in found[1].upper():
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(found[2]), column - 1
