import io

import openpyxl
import pytest

from vehicles.importing import fleet_file
from vehicles.importing.fleet import read_fleet, tokens_csv
from vpki.errors import SecmaceError

CLEAN = "vehicle_id,description,owner\nWVWZZZ1JZXW000001,Van,Müller\n007,,Café €\n"
FLEET = [("WVWZZZ1JZXW000001", "Van; owner: Müller"), ("007", "owner: Café €")]


def read(content):
    data = content.encode() if isinstance(content, str) else content
    return read_fleet(io.BytesIO(data), "fleet")


def workbook(value, number_format="General"):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["VIN"])
    book.active.append([value])
    book.active["A2"].number_format = number_format
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", ";").replace("\n", "\r").encode("cp1252"),
        "Our fleet\n\n Vin ,DESCRIPTION, Owner\n wvwzzz 1jz xw000001 ,Van,Müller\n,,\n007,,Café €",
        "owner,vin,description\nMüller,WVWZZZ1JZXW000001,Van\nCafé €,007,\n",
        CLEAN.replace("007", "'007"),
        CLEAN.replace("007", '="007"'),
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(content):
    assert read(content).vehicles == FLEET


def test_a_vin_beside_a_vehicle_id_is_a_detail():
    assert read("VIN,vehicle_id\nWVW1,bus-7\n").vehicles == [("BUS-7", "vin: WVW1")]


def test_a_repeated_row_counts_once():
    fleet = read("vin,owner\nA,x\nB,y\na ,x\n")
    assert (fleet.vehicles, fleet.repeats) == ([("A", "owner: x"), ("B", "owner: y")], 1)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (",Ann", "is empty"),
        ("a,Bob", "A is also in line 2"),
        ("1.2E+16,Ann", "into the number 1.2E"),
        ('"1,23457e+16",Ann', "into the number 1,23457E"),
        ("1042.0,Ann", "into the number"),
        ('"1,042",Ann', "into the number"),
        ("#N/A,Ann", "spreadsheet error"),
        ("```,", "no letter or digit"),
        ("#REF!,Ann", "spreadsheet error"),
        (f"{'B' * 65},Ann", "longer than 64"),
        (f"B,{'x' * 1000}", "longer than 1,000"),
    ],
)
def test_an_error_names_the_line_and_the_cause(row, cause):
    with pytest.raises(SecmaceError, match=f"fleet, line 3: .*{cause}"):
        read(f"vin,owner\nA,Ann\n{row}\n")


@pytest.mark.parametrize("identifier", ["12E345", "12345678901234567", "1.2", "#42"])
def test_an_id_that_only_resembles_a_damaged_one_is_kept(identifier):
    for content in (f"vin\n{identifier}\n", workbook(identifier)):
        assert read(content).vehicles == [(identifier, "")]


def test_a_workbook_number_reads_as_it_is_shown():
    assert read(workbook(1042)).vehicles == [("1042", "")]
    assert read(workbook(7, "00000")).vehicles == [("00007", "")]


@pytest.mark.parametrize("number", [12345678901234500, 1.2e22, 1.5])
def test_a_workbook_number_that_may_have_lost_digits_is_refused(number):
    with pytest.raises(SecmaceError, match=r"row 2: .*format the column as text"):
        read(workbook(number))


def test_a_file_without_vehicles_or_with_too_many_is_refused(monkeypatch):
    with pytest.raises(SecmaceError, match="no vehicles"):
        read("vin\n\n")
    monkeypatch.setattr(fleet_file, "MAX_ROWS", 2)
    with pytest.raises(SecmaceError, match="the limit is 2"):
        read("vin\nA\nB\nC\n")


def test_exported_tokens_run_no_formula_and_read_back_without_the_secret():
    exported = tokens_csv([("=1+1", "enrol-1"), ("007", "enrol-2")])
    assert b'''"'=1+1","enrol-1"''' in exported
    assert read(exported).vehicles == [("=1+1", ""), ("007", "")]
