"""Rule 6: a request looks alike from every unit, however its clock is set and its keys are kept."""

import json

import pytest
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature
from jwt.utils import base64url_decode

from authority.federation.peer_trust import require_pseudonym_for_status
from obu import Code
from tests.obu.rig import Drive, refusal, times_of
from vpki.keys import CURVE, SoftwareKey, pkcs11

ERRORS = (-24, -3, 0, 9, 24)


def with_clock(fleet, error, **options):
    return fleet.enrolled(clock=lambda: fleet.world.now + error, **options)


def claims(token):
    return json.loads(base64url_decode(token.split(".")[1]))


def stated(fleet, path):
    body = fleet.network.body(path)
    return claims(body["jws"]) if "jws" in body else body


@pytest.mark.parametrize("domain", ["north", "south"])
def test_every_request_states_the_same_time_and_slots(fleet, domain):
    world = fleet.world
    world.wait(125)
    suspect = fleet.supplied().sign(b"x")
    paths = ["/v1/tickets", "/v1/pseudonyms", "/v1/reports", "/v1/renewals"]
    paths += ["/v1/exchanges"] * (domain == "south")
    for error in ERRORS:
        unit = with_clock(fleet, error)
        unit.fetch(fleet.next(400), domain=domain)
        unit.report(suspect)
        unit.renew()
        times = {path: stated(fleet, path)["time"] for path in paths}
        assert times == dict.fromkeys(paths, world.now)
        assert fleet.network.body("/v1/pseudonyms")["start"] == world.now - 5


def test_a_fast_clock_leaves_out_no_slot(fleet):
    fleet.world.wait(50)
    assert len(with_clock(fleet, 24).fetch(fleet.next(400))) == 10


def test_a_slow_clock_still_gets_the_slot_that_it_takes_for_the_present(fleet):
    fleet.world.wait(125)
    unit = with_clock(fleet, -24)
    unit.fetch(fleet.next(400, after=-24))
    assert unit.current()


@pytest.mark.parametrize("error", [-24, 24])
def test_a_new_process_sends_passes_by_the_same_time_and_pseudonym(fleet, error):
    world, fleet.clock_error = fleet.world, error
    fleet.supplied(on_disk=True)
    require_pseudonym_for_status(world.authority("pca-north"), True, "test", world.now)
    world.wait(70 if error < 0 else 110)
    unit = fleet.reopen()
    unit._discovery.refresh(unit._discovery.known())
    unit.update_crls()
    headers = [sent["headers"] for *_, sent in fleet.network.sent if sent.get("headers")]
    passes = [claims(each["Authorization"]) for each in headers if "Authorization" in each]
    assert {each["time"] for each in passes} == {world.now}
    [present] = [own for own in unit.pseudonyms() if world.now in own.period]
    assert {base64url_decode(each["pseudonym"]) for each in passes} == {present.encoded}


def test_the_time_in_a_pcas_answer_is_no_cookie(fleet):
    unit, suspect = fleet.enrolled(), fleet.supplied().sign(b"x")
    fleet.network.alter("/v1/pseudonyms", lambda answer: answer.update(time=answer["time"] + 17))
    unit.fetch(fleet.next(600))
    unit.report(suspect)
    assert stated(fleet, "/v1/reports")["time"] == fleet.world.now


def test_each_authority_is_told_the_time_of_an_ltca_that_it_knows_of_anyway(fleet):
    unit, now = fleet.enrolled(), fleet.world.now
    fleet.network.alter("/v1/exchanges", lambda answer: answer.update(time=now + 17))
    unit.fetch(fleet.next(1200), domain="south")
    times = [stated(fleet, f"/v1/{x}")["time"] for x in ("tickets", "exchanges", "pseudonyms")]
    assert times == [now, now, now + 17]


def test_a_pca_cannot_sound_out_the_clock_by_which_answers_are_taken(fleet):
    fleet.network.alter("/v1/pseudonyms", lambda answer: answer.update(time=answer["time"] + 20))
    assert all(with_clock(fleet, error).fetch(fleet.next(600)) for error in ERRORS)


def test_a_clock_that_was_set_since_the_last_ticket_stops_nothing(fleet):
    fleet.world.wait(100)
    suspect, fleet.clock_error = fleet.supplied().sign(b"x"), -25
    unit, fleet.clock_error = fleet.supplied(), 25
    assert unit.report(suspect)
    assert unit.fetch(fleet.next(600, after=600))
    fleet.clock_error = 100
    assert refusal(unit.fetch, fleet.next(600, after=1200)).code == Code.CLOCK_SKEW


def test_the_time_does_not_show_how_long_the_proofs_took(fleet):
    class Slow:
        def __init__(self):
            self._key = SoftwareKey.generate()
            self.public_key = self._key.public_key

        def sign(self, data):
            fleet.world.wait(1)
            return self._key.sign(data)

    unit, now = fleet.enrolled(), fleet.world.now
    refill = unit.directory().find("ltca-north").policy_at(now).next_refill(fleet.next(600), now)
    unit.acquire(refill, keys=[Slow() for _ in range(10)])
    assert fleet.network.body("/v1/pseudonyms")["time"] == fleet.world.now == now + 10


def test_run_draws_its_moments_by_the_shared_time(fleet, monkeypatch):
    monkeypatch.setattr("obu.supply.agenda._RANDOM.uniform", lambda start, _: start)
    leads = set()
    for error in ERRORS:
        fleet.world.wait(-fleet.world.now % 600 + 540)
        unit, boundary = with_clock(fleet, error), fleet.world.now + 60
        unit.fetch(fleet.next(690, after=-30))
        times = times_of(fleet, "/v1/pseudonyms")
        unit.run(Drive(fleet.world, 100), stock=0)
        leads.add(times[-1] - boundary)
    assert leads == {0}


def test_a_token_that_gives_only_low_signatures_does_not_stand_out():
    order = CURVE.group_order

    class Low:
        def sign(self, *_, **__):
            return (1).to_bytes(32) + (7).to_bytes(32)

    made = {decode_dss_signature(pkcs11._sign(Low(), b"")) for _ in range(60)}
    assert made == {(1, 7), (1, order - 7)}
