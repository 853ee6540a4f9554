import gzip

import pytest

from sheets import Limits, SheetError, open_table
from tests.sheets.fleet import CLEAN, COLUMNS, FLEET, read, rows_of

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "windows-1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_any_encoding_separator_and_line_ending_give_the_same_rows(encoding):
    for separator in ",;\t":
        for ending in ("\n", "\r\n", "\r"):
            assert (
                read(CLEAN.replace(",", separator).replace("\n", ending).encode(encoding)) == FLEET
            )


UNTIDY = {
    "case and spaces": " Vehicle ID , OWNER\n WVW1\xa0, Müller \n\u200b007,Café €",
    "alias and order": "Owner,notes,vin\nMüller,,WVW1\nCafé €,x,007\n",
    "title": "Fleet, by VIN and owner; 2026\n\n" + CLEAN.replace(",", ";"),
    "empty rows": "\n,\n" + CLEAN.replace("\n", "\n\n , \n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "quotes": '"vehicle_id","owner"\n"WVW1", "Müller" \n"007","Café €"\n',
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "joined files": "vehicle_id,owner\nWVW1,Müller\n\ufeffvehicle_id,owner\n007,Café €\n\x1a",
    "totals": CLEAN + "Total:,2\n\n",
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("habit", UNTIDY)
def test_an_untidy_file_gives_the_same_rows(habit):
    assert read(UNTIDY[habit]) == FLEET


@pytest.mark.parametrize(
    ("rows", "vehicles"), [("Total,\nA,\n", ["Total", "A"]), ("A,\nTotal,Ann\n", ["A", "Total"])]
)
def test_only_a_last_row_without_text_is_taken_for_totals(rows, vehicles):
    assert [vehicle for vehicle, _ in read("vin,owner\n" + rows)] == vehicles


def test_an_optional_column_may_be_absent():
    assert read("VIN\nWVW1\n") == [("WVW1", "")]


def test_the_only_accent_may_be_in_the_last_row():
    content = "vin,owner\n" + f"A,{'x' * 1000}\n" * 1100 + "B,Müller\n"
    assert read(content.encode("windows-1252"))[-1] == ("B", "Müller")


def test_rows_are_numbered_as_an_editor_numbers_lines():
    rows = rows_of('Fleet\n\nvin,owner\nA,"two\nlines"\n\nB,x\n')
    assert [(row.number, row["owner"]) for row in rows] == [(4, "two\nlines"), (7, "x")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "fleet is empty"),
        ("owner\nAnn\n", "the header has no column 'vehicle_id' or 'VIN'"),
        ("A,Ann\n", "no header in the first 100 rows"),
        ("vin,VIN\nA,B\n", "line 1: two columns are called 'vin'"),
        ("vin,owner\nA,Smith, Ann\n", "line 2: 3 cells, but the header has 2"),
        ('vin,owner\nA,"Ann\nB,Bob\n', "line 2: a quotation mark is not closed"),
        ('vin,owner\nA,Ann\nB,"Bob', "line 3: a quotation mark is not closed"),
        ('vin,owner\nA,"Ann\nB,"Bob"\n', "line 2: a quotation mark is not closed"),
        (CLEAN.encode() + b"C,M\xfcller\n", "line 4: a character is damaged or is not UTF-8"),
        (CLEAN + "C,\0\n", "line 4: binary data"),
        (CLEAN + "C," + "x" * 200_000, "line 4: a cell is longer than"),
        (CLEAN + "," * 2**21, "line 4: longer than"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged or incomplete gzip"),
        (b"\xd0\xcf\x11\xe0", "save it as plain xlsx"),
    ],
)
def test_an_error_names_the_line_and_the_cause(content, message):
    with pytest.raises(SheetError, match=message):
        read(content)


def test_limits_count_rows_and_unpacked_bytes():
    assert read(CLEAN, limits=Limits(bytes=len(CLEAN.encode()), rows=2)) == FLEET
    with pytest.raises(SheetError, match="line 3: too many rows: the limit is 1"):
        read(CLEAN, limits=Limits(rows=1))
    with pytest.raises(SheetError, match="the limit is 1,000 bytes"):
        read(gzip.compress(CLEAN.encode() + b"\n" * 1000), limits=Limits(bytes=1000))


def test_a_missing_file_is_named(tmp_path):
    missing = pytest.raises(SheetError, match=r"cannot read .*absent\.csv")
    with missing, open_table(tmp_path / "absent.csv", COLUMNS):
        pass
