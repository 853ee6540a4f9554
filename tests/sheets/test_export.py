import csv
import io

import pytest

from sheets import write_csv
from tests.sheets.fleet import FLEET, read


def exported(header, rows):
    stream = io.BytesIO()
    write_csv(stream, header, rows)
    return stream.getvalue()


def cells(content):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline="")))


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+2", "@SUM(A1)", " =1", "\t1", "\r=1", "＝1"])
def test_text_that_could_run_as_a_formula_is_defused(text):
    assert cells(exported([text], [[text]])) == [[f"'{text}"]] * 2


@pytest.mark.parametrize("text", ["<script>", 'a",=1+1', "a;=1+1", "a\n=1+1", "007"])
def test_other_text_stays_in_one_quoted_cell(text):
    content = exported(["owner"], [[text]])
    assert cells(content)[1:] == [[text]]
    assert content.endswith(b'"\r\n')


def test_numbers_stay_numbers():
    assert exported(["a", "b", "c"], [[-1, 2.5, None]]).endswith(b'\r\n-1,2.5,""\r\n')


def test_an_export_is_marked_as_utf8_and_reads_back():
    content = exported(["vehicle_id", "owner"], FLEET)
    assert content.startswith(b"\xef\xbb\xbf")
    assert read(content) == FLEET
