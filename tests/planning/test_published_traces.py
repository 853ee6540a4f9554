"""The counts that come with the traces, at Γ = 600 s and τ = 60 s."""

import gzip
import json
from statistics import mean

import pytest

from evaluation.traces import read_trace
from tests.support.programs import shared_file

COUNTS = {
    "bologna-joined": (
        "--policy P1,P2,P3",
        11_176,
        [(11_176, 77_527, 0), (13_338, 133_380, 55_853), (18_340, 133_327, 50_457)],
    ),
    "stuttgart-workday": (
        "--policy P3 --from 21600 --to 8:00:00",
        25_325,
        [(50_528, 391_760, 113_194)],
    ),
    "lust-night": ("--policy P3", 4_975, [(8_738, 65_811, 22_051)]),
}


@pytest.mark.parametrize("name", COUNTS)
def test_counts_equal_the_published_ones(plan, name):
    options, trips, rows = COUNTS[name]
    trace = shared_file(f"traces/{name}.csv.gz")
    result = json.loads(plan(trace, *options.split(), "--gamma", 600, "--tau", 60, "--json"))
    assert result["trips"] == trips
    assert [(r["requests"], r["pseudonyms"], r["unused"]) for r in result["rows"]] == rows
    assert (result["requests"], result["pseudonyms"], result["unused"]) == rows[-1]


def sumo(name):
    return shared_file(f"traces/sumo/{name}")


def test_sumos_formats_give_the_same_trips(save):
    xml = sumo("bologna-acosta.tripinfo.xml")
    trace = read_trace(xml)
    assert (len(trace.trips), trace.left_out) == (594, 0)
    assert round(mean(trip.period.length for trip in trace.trips), 2) == 192.13
    assert read_trace(sumo("bologna-acosta.hms.tripinfo.xml")) == trace
    assert read_trace(sumo("bologna-acosta.tripinfo.csv")) == trace
    assert read_trace(save(gzip.compress(xml.read_bytes()))) == trace


def test_unfinished_trips_are_counted_and_people_are_not(plan):
    path = sumo("bologna-persons-unfinished.tripinfo.xml")
    trace = read_trace(path)
    assert (len(trace.trips), trace.left_out) == (5, 301 + 4)
    assert "305 unfinished trips left out" in " ".join(plan(path).split())


def test_times_run_on_past_midnight():
    trips = read_trace(sumo("stuttgart-midnight.hms.tripinfo.xml")).trips
    assert len(trips) == 279
    assert round(mean(trip.period.length for trip in trips), 2) == 436.60
    assert max(trip.period.end for trip in trips) >= 86_400 + 20 * 60 + 56
