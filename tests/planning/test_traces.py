import gzip
import io
import zipfile
from datetime import time

import openpyxl
import pytest

from evaluation.traces import read_trace, write_synthetic_trace
from vpki.errors import SecmaceError

HEADER = "vehicle,depart,duration\n"
CLEAN = HEADER + "Jörg,0.5,59.5\nbus,3600,1234.5\n"
TRIPS = [("Jörg", 0, 60), ("bus", 3600, 4835)]
XML = """<?xml version="1.0" encoding="UTF-8"?>
<tripinfos>
    <tripinfo id="bus" depart="3600.00" arrival="4834.50" duration="1234.50"/>
    <personinfo id="p" depart="1.00"><walk depart="1.00" arrival="9.00"/></personinfo>
    <tripinfo id="Jörg" depart="0.50" arrival="60.00" duration="59.50"><emissions/></tripinfo>
</tripinfos>
"""
SAVED = {
    "clean": CLEAN,
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode("windows-1252"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "quoted decimal commas": HEADER + 'Jörg,"0,5","59,5"\nbus,3600,"1234,5"\n',
    "grouped digits": "vehicle;depart;duration\nbus;3.600;1.234,5\nJörg;0,5;59,5\n",
    "title, units": "Trips\n\nID,Departure (s),DURATION [s]\n\nJörg,.5,59.5\n,,\nbus,3.6e3,1234.5",
    "arrivals": "vehicle,depart,arrival\nJörg,00:00:00.5,00:01:00\nbus,1:00:00,1:20:34.5\n",
    "totals": CLEAN + "Total,3600.5,1294\n",
    "from Markdown": f"```csv\n{CLEAN}```\n",
    "full width": CLEAN.replace("59.5", "５９．５"),
    "XML": XML,
    "XML saved again": ("\n" + XML).encode("utf-16"),
}


def trips_in(path, *bounds):
    return [(t.vehicle, t.period.start, t.period.end) for t in read_trace(path, *bounds).trips]


@pytest.mark.parametrize("habit", SAVED)
def test_a_trace_as_people_save_it_gives_the_same_trips(save, habit):
    assert trips_in(save(SAVED[habit])) == TRIPS


def test_a_workbooks_numbers_and_times_are_read(save):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in (HEADER.strip().split(","), ("Jörg", 0.5, 59.125), ("bus", time(1), 1234.5)):
        book.active.append(row)
    book.save(stream)
    assert trips_in(save(stream.getvalue())) == TRIPS


@pytest.mark.parametrize(
    ("times", "period"), [("0.1,2.9", (0, 3)), ("5,0", (5, 6)), ("1.9,0.2", (1, 3))]
)
def test_a_trip_covers_every_second_that_it_touches(save, times, period):
    assert trips_in(save(f"{HEADER}a,{times}\n")) == [("a", *period)]


def test_from_and_to_select_departures_half_open(save):
    assert trips_in(save(CLEAN), 0.5, 3600) == TRIPS[:1]
    assert trips_in(save(CLEAN), 0.6) == TRIPS[1:]
    with pytest.raises(SecmaceError, match="2 depart at other times"):
        read_trace(save(CLEAN), 1, 2)
    with pytest.raises(SecmaceError, match="must be before"):
        read_trace(save(CLEAN), 2, 2)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (",1,2", "the vehicle is missing"),
        ("a,,2", "the departure is missing"),
        ("a,1", "the duration or arrival is missing"),
        ("a,soon,2", "the departure, 'soon', is neither seconds nor h:m:s"),
        ("a,1,NaN", "the duration, 'NaN', is neither"),
        ("a,8:30,2", "the departure, 8:30, could be h:m or m:s"),
        ("a,1,-2", "the duration, -2, is negative"),
        ("a,-1,2", "the departure must be 0 to"),
        ("a,1e999,2", "the departure must be 0 to"),
        ("a,1,1e999", "the trip lasts more than 31 days"),
        ("a,1,5,2,5", "5 cells, but the header has 3"),
    ],
)
def test_a_bad_row_is_named_by_line_and_cause(save, row, cause):
    with pytest.raises(SecmaceError, match=f"^trace, line 5: {cause}"):
        read_trace(save(f"{CLEAN}\n{row}\nz,1,2\n"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("vehicle;depart;duration\na;1,234;5\nb;1;5\n", "line 2: .* write 1234 or 1,2340"),
        ("vehicle,depart\na,1\n", "no column 'duration' or 'arrival'"),
        (HEADER, "has no trips"),
        (XML.replace('"60.00"', '"0.25"'), "line 5: the arrival, 0.25, is before"),
        (XML.replace('"59.50"', '"9.50"'), "line 5: the duration is 9.50 s, but"),
        (XML.removesuffix("</tripinfos>\n"), "line 6: the file ends early"),
        (XML.replace("tripinfos", "routes"), "line 2: this is <routes>"),
        (XML.replace("<tripinfos>", '<!DOCTYPE t [<!ENTITY a "b">]><tripinfos>'), "entities"),
    ],
)
def test_a_doubtful_file_is_refused_with_the_cause(save, content, message):
    with pytest.raises(SecmaceError, match=message):
        read_trace(save(content))


def test_a_synthetic_trace_repeats_and_reuses_only_parked_vehicles(tmp_path):
    first, second = tmp_path / "a.csv.gz", tmp_path / "b.csv.gz"
    for path in (first, second):
        write_synthetic_trace(path, trips=300, duration=7200, seed=1, repeat_share=0.5)
    assert first.read_bytes() == second.read_bytes()
    trips, arrivals = trips_in(first), {}
    for vehicle, start, end in trips:
        assert arrivals.get(vehicle, 0) <= start < 7200
        arrivals[vehicle] = end
    assert len(arrivals) < len(trips) == 300


@pytest.mark.parametrize(
    "content",
    [
        HEADER + ",-,-\n" + CLEAN.removeprefix(HEADER),
        HEADER + ",s,s\n" + CLEAN.removeprefix(HEADER),
        HEADER + "[-],[Seconds],(hh:mm:ss)\nJörg,0.5,0:00:59.5\nbus,3600,1234.5\n",
        HEADER + "id,in ms,min.\nJörg,500,0.99\nbus,3600000,20.58\n",
        "vehicle;depart;duration;km\n\n–;h;;km\nJörg;0;59,5;3\nbus;1;1234,5;4\n",
    ],
)
def test_a_row_of_units_is_obeyed(save, content):
    assert trips_in(save(content)) == TRIPS


@pytest.mark.parametrize("rows", ["a,1,2\n,s,s\n", ",weeks,s\na,1,2\n", "a,-,-\nb,1,2\n"])
def test_nothing_else_passes_for_units(save, rows):
    with pytest.raises(SecmaceError, match="neither seconds nor"):
        read_trace(save(HEADER + rows))


def titled(tag, names):
    return [f"{tag}_{name}" for name in names.split()]


VEHICLE = titled("tripinfo", "id depart departLane departPos departSpeed departDelay arrival")
VEHICLE += titled("tripinfo", "arrivalLane arrivalPos arrivalSpeed duration routeLength")
PERSON = titled("personinfo", "id depart type speedFactor duration waitingTime timeLoss traveltime")
PERSON += titled("walk", "depart departPos arrival arrivalPos")
WALKER = "p;0.00;ped_1;1.06;34.00;0.00;34.00;34.00;0.00;0.00;34.00;44.80"
LATER = [
    "Jörg;0.50;12_0;5.10;13.03;0.00;60.00;7_1;89.60;11.98;59.50;179.91",
    WALKER,
    "box;0.00;crate;89.00;0.00;0.00;89.00;0.00;0.00;89.00;89.60;89.00",
    "bus;3600.00;a_0;5.10;13.03;0.00;4834.50;b_1;89.60;11.98;1234.50;179.91",
    "late;4900.00;a_0;5.10;11.54;0.00;-1.00;;-1.00;-1.00;5.00;43.69",
    "q;390.00;ped;1.03;-1;0.00;0.00;-1;390.00;0.00;-1;-1",
]


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        (VEHICLE + PERSON, [LATER[0], ";" * 12 + WALKER, *LATER[1:]]),
        ([title.upper().replace("_", " ") for title in VEHICLE], LATER),
        (PERSON, [WALKER, *LATER]),
        (
            ["tripinfo_arrival", "tripinfo_depart", "tripinfo_id", "personinfo_id"],
            ["60;0.5;Jörg;", ";;;p", "4834.5;3600;bus;", "-1;4900;late;"],
        ),
    ],
    ids=["both", "vehicles first", "people first", "xml2csv"],
)
def test_people_in_sumos_csv_are_passed_over_wherever_it_puts_them(save, header, rows):
    path = save("\n".join([";".join(header), *rows]))
    assert (trips_in(path), read_trace(path).left_out) == (TRIPS, 1)


def workbook(part, content, compression=zipfile.ZIP_STORED):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in (HEADER.strip().split(","), ("a", 1, 2)):
        book.active.append(row)
    book.save(stream)
    with zipfile.ZipFile(stream, "a", compression) as archive:
        archive.writestr(part, content)
    return stream.getvalue()


ROOT = b"<tripinfos>"
BEYOND = {
    "nested, gzipped": (lambda: gzip.compress(ROOT + b"<a>" * 3_000_000), "200 times its size"),
    "nested": (lambda: ROOT + b"<a>" * 100_000, "limit of 32 levels"),
    "flat": (lambda: ROOT + b"<a/>" * 300_000, "200,000 XML elements that are no"),
    "one person": (lambda: ROOT + b"<personinfo>" + b"<a/>" * 300_000, "in one record"),
    "one tag": (lambda: ROOT + b'<a b="' + b"c" * 3_000_000, "limit of 1 MiB"),
    "defaults": (lambda: b'<!DOCTYPE t [<!ATTLIST a b CDATA "c">]>' + ROOT, "not allowed"),
    "gzipped twice": (lambda: gzip.compress(gzip.compress(CLEAN.encode())), "twice"),
    "empty rows": (lambda: CLEAN + "\n" * 1_100_000, "too many empty rows"),
    "columns": (lambda: HEADER.strip() + ",a" * 1000 + "\na,1,2", "too many columns"),
    "one record": (lambda: HEADER + '"\n",' * 20_000, "not closed"),
    "nested workbook": (lambda: workbook("xl/a.xml", "<a>" * 100), "limit of 32 levels"),
    "packed workbook": (lambda: workbook("a", bytes(9_000_000), zipfile.ZIP_DEFLATED), "200 times"),
    "gzipped workbook": (lambda: gzip.compress(workbook("a", bytes(9_000_000))), "200 times"),
}


@pytest.mark.parametrize("kind", BEYOND)
def test_a_file_beyond_a_limit_is_refused_by_that_limit(save, kind):
    make, limit = BEYOND[kind]
    with pytest.raises(SecmaceError, match=limit):
        read_trace(save(make()))


def test_a_workbook_with_a_picture_may_be_gzipped(save):
    assert trips_in(save(gzip.compress(workbook("a.png", b"\x89PNG" * 9)))) == [("a", 1, 3)]
