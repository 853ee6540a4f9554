"""The attackers of `bench linking` succeed where there is something to find, and only there."""

import json
import random
from dataclasses import replace

import pytest

from evaluation.bench.attackers import Asked, Spent, link, separation, tell_roamers
from evaluation.bench.request_marks import marks_of
from vpki.period import Period


def fleet(moment):
    arrivals = sorted((moment(car, n), car, n) for car in range(20) for n in range(50))
    return {
        Spent("ltca", Period(n * 600, n * 600 + 600), row, time): str(car)
        for row, (time, car, n) in enumerate(arrivals)
    }


@pytest.mark.parametrize(
    ("guess", "moment"),
    [
        ("next_row", lambda car, n: car * 100 + n),
        ("nearest_arrival", lambda car, n: car * 1000 + n * 7 % 50),
        ("same_rank", lambda car, n: n * 600 + car * (1 + n % 3)),
        ("same_lead", lambda car, n: n * 600 - car * 20),
    ],
)
def test_each_guess_finds_its_pattern(guess, moment):
    linked, chance, links = link(fleet(moment))
    assert (linked[guess], chance, links) == (100, 5, 20 * 49)


@pytest.mark.parametrize(
    ("mark", "headers", "body"),
    [
        ("time less arrival", lambda car: {}, lambda car, now: {"time": int(now) + 3 * car}),
        ("headers.User-Agent", lambda car: {"User-Agent": f"unit {car}"}, lambda car, now: {}),
        ("keys count", lambda car: {}, lambda car, now: {"keys": [{"key": "x"}] * car}),
    ],
)
def test_a_mark_is_found_in_whichever_field_or_header_it_is(mark, headers, body):
    rng = random.Random(1)

    def seen(ticket, car):
        sent = json.dumps(body(car, ticket.arrived)).encode()
        return replace(ticket, request=marks_of("https://pca", headers(car), sent, ticket.arrived))

    owners = fleet(lambda *_: 1.9e9 + 600 * rng.random())
    linked, _, _ = link({seen(ticket, int(car)): car for ticket, car in owners.items()})
    assert linked[f"request: {mark}"] == 100


def test_no_guess_beats_chance_against_random_moments():
    rng = random.Random(1)
    linked, chance, _ = link(fleet(lambda *_: rng.random()))
    assert max(linked.values()) < chance + 2


def test_roamers_are_told_by_longer_gaps_and_not_by_luck():
    rng, roamers = random.Random(1), set(map(str, range(10)))

    def requests(extra):
        gaps = {str(car): 1 + rng.random() / 4 + extra * (car < 10) for car in range(20)}
        return {car: [Asked(n, n * gap) for n in range(5)] for car, gap in gaps.items()}

    assert tell_roamers(requests(0.5), roamers, rng) == (100, 1 / 2001)
    assert tell_roamers(requests(0), roamers, rng)[1] > 0.05
    assert separation([(1, True), (1, False)]) == 50
