import io
import zipfile
from datetime import date, timedelta

import openpyxl
import pytest

from sheets import Limits, SheetError
from tests.sheets.fleet import FLEET, read, rows_of

HEADER = ("VIN", "Owner")


def workbook(hidden=(), merged=(), **sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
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


@pytest.mark.parametrize(
    ("rows", "merged"),
    [
        ([HEADER, ("A", "North"), ("B",), ("C",), ("D",)], ["B2:B4"]),
        ([HEADER, ("A", "North"), (), ("B",), ("C",), ("D",)], ["B2:C5"]),
        ([HEADER, ("A", "North"), (), ("B",), ("C",), ("D",)], ["A2:A3", "B2:B5"]),
        ([("Cars",), HEADER, ("A", "North"), ("B",), ("C",), ("D",)], ["A1:B1", "B3:B5"]),
        ([HEADER, (), ("A", "North"), ("B",), ("C",), ("D",)], ["A1:A2", "B1:B2", "B3:B5"]),
        (
            [("VIN", "Who"), (None, "Seats", "Owner"), ("A", 4, "North"), ("B",), ("C",), ("D",)],
            ["A1:A2", "B1:C1", "C3:C5"],
        ),
        ([HEADER, ("A", "North"), ("B",), ("C",), ("D",), ("Total",)], ["B2:B4", "A6:B6"]),
    ],
)
def test_a_merged_cell_counts_in_every_row_that_shows_it(rows, merged):
    expected = [("A", "North"), ("B", "North"), ("C", "North"), ("D", "")]
    assert read(workbook(cars=rows, merged=merged)) == expected


def test_what_lies_hidden_under_a_merged_cell_does_not_count():
    content = workbook(cars=[HEADER, ("A", "North"), ("B", "South")], merged=["C2:C3"])
    assert read(edited(content, b"C2:C3", b"B2:B3")) == [("A", "North"), ("B", "North")]


def test_a_heading_across_the_table_is_not_taken_for_a_row():
    content = workbook(cars=[HEADER, ("North depot",), ("A", "Ann")], merged=["A2:B2"])
    with pytest.raises(SheetError, match="row 2: A2:B2 is merged across columns"):
        read(content)


def test_a_value_that_reaches_under_a_title_from_beside_it_is_not_taken_for_an_empty_cell():
    content = workbook(cars=[("VIN", None, "Owner"), ("A", "North"), ("B",)], merged=["B2:C3"])
    with pytest.raises(SheetError, match="row 2: B2:C3 is merged across columns"):
        read(content)


def test_a_formula_without_a_result_is_not_taken_for_an_empty_cell():
    content = workbook(cars=[HEADER, ("A", "North"), ("B", "=B2")])
    with pytest.raises(SheetError, match="row 3: the formula under 'Owner' has no stored result"):
        read(content)
    assert read(edited(content, b'<c r="B3">', b'<c r="B3" t="str">'))[1] == ("B", "")
