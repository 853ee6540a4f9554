import io
import zipfile
from datetime import date, timedelta

import openpyxl
import pytest

from sheets import Limits, SheetError
from tests.sheets.fleet import FLEET, read, rows_of

HEADER = ("VIN", "Owner")


def workbook(hidden=(), **sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def edited(content, old, new):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(stream, "w") as target:
        assert any(old in source.read(part) for part in source.namelist())
        for part in source.namelist():
            target.writestr(part, source.read(part).replace(old, new))
    return stream.getvalue()


def test_a_workbook_gives_the_same_rows_as_csv_with_its_own_row_numbers():
    content = workbook(cars=[("Our fleet",), (), HEADER, FLEET[0], (), FLEET[1]])
    assert read(content) == FLEET
    assert [row.number for row in rows_of(content)] == [4, 6]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (12345, "12345"),
        (12345.0, "12345"),
        (0.1 + 0.2, "0.3"),
        (date(2026, 3, 1), "2026-03-01"),
        (timedelta(hours=25, seconds=5), "25:00:05"),
    ],
)
def test_typed_cells_become_the_text_that_a_user_sees(value, text):
    assert read(workbook(cars=[HEADER, ("A", value)])) == [("A", text)]


def test_the_one_visible_sheet_with_the_header_is_read():
    sheets = {"notes": [("Read me",)], "old": [HEADER, ("X", "")], "cars": [HEADER, *FLEET]}
    assert read(workbook(hidden=["old"], **sheets)) == FLEET
    with pytest.raises(SheetError, match="'old' and 'cars' both have the header"):
        read(workbook(**sheets))


def test_an_understated_range_drops_no_row():
    assert read(edited(workbook(cars=[HEADER, *FLEET]), b'ref="A1:B3"', b'ref="A1:A1"')) == FLEET


def test_a_damaged_oversized_or_entity_laden_workbook_is_refused():
    content = workbook(cars=[HEADER, *FLEET])
    with pytest.raises(SheetError, match="damaged"):
        read(content[:-100])
    with pytest.raises(SheetError, match="too large"):
        read(content, limits=Limits(bytes=len(content)))
    with pytest.raises(SheetError, match="document type"):
        read(edited(content, b"<worksheet", b'<!DOCTYPE w [<!ENTITY a "b">]><worksheet'))
