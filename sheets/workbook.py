"""Records of an xlsx workbook."""

import warnings
import zipfile
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from datetime import datetime, time, timedelta
from itertools import islice
from typing import IO, Any
from xml.parsers import expat

from sheets.header import HEADER_WITHIN, Column, is_header, looks_like_totals, match, no_header
from sheets.layout import Layout
from sheets.source import (
    MAX_COLUMNS,
    MIB,
    Limits,
    Record,
    SheetError,
    StoredNumber,
    check_growth,
    packed_size,
)
from sheets.xml_limits import BoundedXml
from vpki.errors import SecmaceError

_LAST_ROW = 1_048_576  # Excel's own limit
# What a workbook may have for each row or cell: rows, texts, formulas, links, pivot tables' data.
_RECORDS = frozenset({"row", "si", "c", "hyperlink", "mergeCell", "r", "s", "n", "d", "pt"})


def read_workbook(
    stream: IO[bytes], name: str, columns: Sequence[Column], limits: Limits
) -> Generator[Record, None, None]:
    """The records, from the header on, of the one visible sheet that has the header."""
    import openpyxl  # takes longer to import than most CSV files take to read

    try:
        layouts = _check_archive(stream, name, limits)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            sheet, header_row, width = _choose(sheets, name, columns)
            layout = layouts[sheet._worksheet_path]
            yield from _as_shown(sheet, layout, name, columns, header_row, width)
    except SecmaceError:
        raise
    except Exception as error:  # openpyxl lets any error of zipfile, XML or its own code through
        raise SheetError(f"{name} is damaged, or is not an xlsx workbook") from error


def _check_archive(stream: IO[bytes], name: str, limits: Limits) -> dict[str, Layout]:
    """Returns the layout of each part, which the same pass finds."""

    def refuse(*_: object) -> None:
        raise SheetError(f"{name} holds an XML document type, which no spreadsheet writes")

    packed, layouts = packed_size(stream), {}
    with zipfile.ZipFile(stream) as archive:
        parts = archive.infolist()
        # zipfile cuts a part off at its declared size, so understating it gains nothing.
        size = sum(part.file_size for part in parts)
        limits.check_size(size, name)
        check_growth(packed, size, name)
        if "content.xml" in archive.namelist():
            raise SheetError(f"{name} is an OpenDocument file: save it as xlsx or CSV")
        for part in parts:
            # These two are all that xlsx allows, and the two that zipfile unpacks in small steps.
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise SheetError(f"{name} is compressed in a way that xlsx does not allow")
            layouts[part.filename] = layout = Layout()
            xml = BoundedXml(f"{name}, part {part.filename[:80]!r}", _RECORDS, layout.note)
            xml.parser.StartDoctypeDeclHandler = refuse
            # What is not XML, such as a picture, fails at once and is never read again.
            with archive.open(part) as content, suppress(expat.ExpatError):
                while chunk := content.read(MIB):
                    xml.feed(chunk)
    return layouts


def _choose(sheets: list[Any], name: str, columns: Sequence[Column]) -> tuple[Any, int, int]:
    """The sheet, the number of its header's row, and the columns that have titles."""
    tried: list[list[str]] = []
    found = []
    for sheet in sheets:
        for number, cells in islice(_records(sheet, name, MAX_COLUMNS), HEADER_WITHIN):
            if is_header(cells, columns):
                found.append((sheet, number, max(i for i, c in enumerate(cells, 1) if c)))
                break
            tried.append(cells)
    if not found:
        raise no_header(name, tried, columns)
    if len(found) > 1:
        titles = " and ".join(repr(sheet.title) for sheet, *_ in found[:2])
        raise SheetError(f"{name}: the sheets {titles} both have the header; keep only one")
    return found[0]


def _as_shown(
    sheet: Any, layout: Layout, name: str, columns: Sequence[Column], header_row: int, width: int
) -> Iterator[Record]:
    """The header, and the rows below it as a person sees them."""
    last = layout.last_row_with(header_row)
    records = _records(sheet, name, MAX_COLUMNS if last > header_row else width)
    _, header = next(islice(records, header_row - 1, None))
    for _, below in islice(records, last - header_row):
        header = [lower or upper for lower, upper in zip(below, header, strict=True)]
    if last > header_row:
        header = header[: max(at for at, title in enumerate(header, 1) if title)]
    yield last, header

    found = match(header, columns)
    read = {at for positions in found.values() for at in positions}
    required = {at for each in columns if each.required for at in found.get(each.name, ())}
    for number, cells in layout.fill_down((n, cells[: len(header)]) for n, cells in records):
        for at in layout.formulas.get(number, ()):
            if at in read and not cells[at]:
                raise SheetError(
                    f"{name}, row {number}: the formula under {header[at]!r} has no stored "
                    "result; open the file in a spreadsheet and save it"
                )
        for merged in layout.merged.get(number, ()):
            first, others = merged.columns.start, merged.columns[1 : len(header)]
            titled = [at for at in others if at < len(header) and header[at]]
            unclear = titled and (read.intersection(titled) or first in required)
            if unclear and cells[first] and not looks_like_totals(cells):
                raise SheetError(
                    f"{name}, row {number}: {merged.name} is merged across columns; "
                    "unmerge it, or delete the row if it is a heading or a note"
                )
        yield number, cells


def _records(sheet: Any, name: str, width: int) -> Iterator[Record]:
    sheet.reset_dimensions()  # some programs state too small a range, which would drop rows
    for number, cells in enumerate(sheet.iter_rows(max_col=width), start=1):
        if number > _LAST_ROW:
            raise SheetError(f"{name} has a row beyond {_LAST_ROW:,}, the last that xlsx allows")
        yield number, [_shown(cell) for cell in cells]


def _shown(cell: Any) -> str:
    # A format of zeros is how a spreadsheet keeps the leading ones of an id such as 007.
    if type(cell.value) is int and cell.has_style and set(cell.number_format) == {"0"}:
        return StoredNumber(str(cell.value).zfill(len(cell.number_format)))
    return _text(cell.value)


def _text(value: object) -> str:
    match value:
        case None:
            return ""
        case bool():
            return str(value).upper()
        case int():
            return StoredNumber(value)
        case float():
            # Spreadsheets show 15 digits; the rest is the noise of binary arithmetic.
            return StoredNumber(f"{value:.15g}")
        case datetime() if value.time() == time.min:
            return value.date().isoformat()
        case timedelta():
            minutes, rest = divmod(abs(value), timedelta(minutes=1))
            fraction = f".{rest.microseconds:06}" if rest.microseconds else ""
            sign = "-" if value < timedelta() else ""
            return f"{sign}{minutes // 60:02}:{minutes % 60:02}:{rest.seconds:02}{fraction}"
        case _:
            return str(value)
