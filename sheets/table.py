"""A table's rows by column name, whatever the file's format."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from sheets.delimited import read_delimited
from sheets.encoding import detect_encoding, read_lines
from sheets.header import Column, clean, looks_like_totals, match
from sheets.source import MAX_COLUMNS, Limits, Record, SheetError, StoredNumber, open_bytes, peek
from sheets.workbook import read_workbook

_DEFAULT_LIMITS = Limits()
_MOST_EMPTY = 1_048_576  # a whole sheet, beside one after each filled row


@dataclass(slots=True)
class Row:
    """`number` is the line of a text file or the row of a workbook, counted from 1.

    `values` has every column that was asked for, "" where the file has none. `cells` has the
    whole row, in the order of `Table.header`.
    """

    number: int
    values: dict[str, str]
    cells: list[str]

    def __getitem__(self, column: str) -> str:
        return self.values[column]


class Table:
    """The filled rows below the header, without a last row of totals, to be iterated once.

    `encoding` and `delimiter` say how a text file was read; a workbook has neither.
    `titles` maps each column that was found to its title in the file.
    """

    def __init__(
        self,
        name: str,
        records: Iterator[Record],
        columns: Sequence[Column],
        limits: Limits,
        encoding: str | None = None,
        delimiter: str | None = None,
    ) -> None:
        self.name, self.encoding, self.delimiter = name, encoding, delimiter
        self._records, self._limits = records, limits
        number, cells = next(records)
        if any(map(clean, cells[MAX_COLUMNS:])):
            raise self.error(number, f"too many columns: the limit is {MAX_COLUMNS:,}")
        self.header = [clean(cell) for cell in cells[:MAX_COLUMNS]]
        found = match(self.header, columns)
        for positions in found.values():
            if len(positions) > 1:
                raise self.error(number, f"two columns are called {self.header[positions[0]]!r}")
        self._positions = {column: positions[0] for column, positions in found.items()}
        self._blank = {column.name: "" for column in columns}
        self.titles = {column: self.header[i] for column, i in self._positions.items()}

    def error(self, number: int, cause: str) -> SheetError:
        """An error that names the file and the row, for the caller to raise."""
        return SheetError(f"{self.name}, {'line' if self.delimiter else 'row'} {number}: {cause}")

    def __iter__(self) -> Iterator[Row]:
        totals = None  # held back until a further row shows that it is not the last
        for row in self._filled_rows():
            if totals:
                yield totals
            totals = row if looks_like_totals(row.cells) else None
            if not totals:
                yield row

    def _filled_rows(self) -> Iterator[Row]:
        width, count = len(self.header), 0
        for seen, (number, raw) in enumerate(self._records):
            if seen - 2 * count > _MOST_EMPTY:
                raise self.error(number, f"too many empty rows: the limit is {_MOST_EMPTY:,}")
            if not any(raw):
                continue
            cells = [cell if type(cell) is StoredNumber else clean(cell) for cell in raw]
            if not any(cells) or cells == self.header:  # joined files repeat the header
                continue
            if len(cells) != width:
                if self.delimiter and any(cells[width:]):
                    raise self.error(
                        number,
                        f"{len(cells)} cells, but the header has {width}; "
                        f"put quotation marks around a value that contains {self.delimiter!r}",
                    )
                cells = (cells + [""] * width)[:width]
                if not any(cells):  # a note beside the table
                    continue
            count += 1
            if count > self._limits.rows:
                raise self.error(number, f"too many rows: the limit is {self._limits.rows:,}")
            values = self._blank.copy()
            for column, position in self._positions.items():
                values[column] = cells[position]
            yield Row(number, values, cells)


@contextmanager
def open_table(
    source: Path | IO[bytes],
    columns: Sequence[Column],
    *,
    name: str | None = None,
    limits: Limits = _DEFAULT_LIMITS,
) -> Iterator[Table]:
    """Opens CSV (gzipped or not) or xlsx, told apart by content. Errors call the file `name`.

    A stream must be seekable, and is left open.
    """
    name = name or (source.name if isinstance(source, Path) else "the file")
    with open_bytes(source, name, limits) as stream:
        start = peek(stream, 4)
        if start == b"\xd0\xcf\x11\xe0":
            raise SheetError(f"{name} is an old .xls file or has a password: save it as plain xlsx")
        if start == b"PK\x03\x04":
            with closing(read_workbook(stream, name, columns, limits)) as rows:
                yield Table(name, rows, columns, limits)
            return
        encoding = detect_encoding(stream, name, limits)
        with closing(read_lines(stream, encoding, name)) as lines:
            delimiter, records = read_delimited(lines, name, columns)
            yield Table(name, records, columns, limits, encoding, delimiter)
