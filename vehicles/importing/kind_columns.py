"""A fleet file's columns for the kind of station and its region.

Many files have a `Kind` or a `Region` of their own, such as `van` or `North`, which belong in the
description. So such a column is judged by what it holds.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from sheets import Row
from sheets.header import title_key
from vpki.kinds.presets import PRESETS

KIND, REGION = "kind", "region"
_SURELY = {"stationkind": KIND, "kindofstation": KIND, "stationregion": REGION}
_COORDINATES = re.compile(r"\W*\d+[.,]\d+\W+\d+([.,]\d+)?(\W.*)?|\W*\d+(\W+\d+){2}\W*", re.DOTALL)


def candidates(header: Sequence[str]) -> dict[int, str]:
    keys = enumerate(map(title_key, header))
    return {at: key for at, key in keys if key in (KIND, REGION, *_SURELY)}


@dataclass(frozen=True, slots=True)
class KindColumns:
    positions: dict[str, int]

    @classmethod
    def find(
        cls, found: dict[int, str], rows: Sequence[Row], kinds: Collection[str]
    ) -> "KindColumns":
        positions = {_SURELY[key]: at for at, key in found.items() if key in _SURELY}
        names = [*PRESETS, *kinds]
        for at, key in found.items():
            if key in (KIND, REGION) and key not in positions:
                cells = {row.cells[at].lower() for row in rows} - {""}
                # A slip of the keys must be refused, and not end up in a description.
                close = (get_close_matches(cell, names, 1, 0.85) for cell in cells)
                if any(close if key == KIND else map(_COORDINATES.fullmatch, cells)):
                    positions[key] = at
        return cls(positions)

    def cell(self, row: Row, column: str) -> str:
        at = self.positions.get(column)
        return "" if at is None else row.cells[at].removeprefix("'")
