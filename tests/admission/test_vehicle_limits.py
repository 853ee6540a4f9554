import json

import pytest

from authority.admission import token_buckets
from authority.models import AuditEntry
from ltca import vehicle_limits
from obu import Obu
from tests.admission.asking import outcome
from vehicles import registry
from vehicles.flags import clear_flag
from vehicles.models import Vehicle
from vpki.encoding import wire
from vpki.errors import Code, Refusal
from vpki.hashes import new_rnd
from vpki.keys import SoftwareKey, jws
from vpki.period import Period
from vpki.policy import Policy
from vpki.protocol.messages import TicketAnswer, TicketRequest, Wrapped
from vpki.transport import ClientIdentity

BURST = 8  # twice the two intervals ahead, the current one and one for clock skew


@pytest.fixture
def tight(empty_world, settings):
    settings.SECMACE_RATE_BURST = 0
    empty_world.add_domain("north", Policy(max_advance=1200))
    return empty_world


def request_of(vehicle, target=bytes(32)):
    cell = vehicle.cell()
    return vehicle.signed(TicketRequest, target=target, start=cell.start, end=cell.end)


def send(vehicle, request):
    return outcome(vehicle.post, vehicle.ltca, "/v1/tickets", request, TicketAnswer, mutual=True)


def repeat(vehicle, times):
    return [send(vehicle, request_of(vehicle)) for _ in range(times)]


def flag(vehicle):
    vehicle.record.refresh_from_db()
    return vehicle.record.flag_reason


def test_a_vehicle_over_its_limit_gets_429_and_is_served_after_retry_after(tight):
    vehicle = tight.vehicle()
    assert repeat(vehicle, BURST) == ["ok"] * BURST
    answer = tight.transport.request(
        "POST",
        tight.url("ltca-north") + "/v1/tickets",
        issuers=None,
        body=wire.encode(request_of(vehicle)),
        headers={"Content-Type": "application/json"},
        identity=ClientIdentity(vehicle.ltc, vehicle.key),
    )
    problem = json.loads(answer.body)
    assert (answer.status, problem["code"]) == (429, "rate-limited")
    assert answer.headers["retry-after"] == str(problem["retry_after"])
    tight.wait(problem["retry_after"])
    assert repeat(vehicle, 2) == ["ok", Code.RATE_LIMITED]


def test_vehicles_behind_one_address_do_not_share_a_limit(tight, redis):
    assert repeat(tight.vehicle(), BURST + 1)[-1] == Code.RATE_LIMITED
    for _ in range(BURST + 1):
        assert repeat(tight.vehicle(), 2) == ["ok", "ok"]
    assert not [key for key in redis.client.scan_iter() if b"127.0.0.1" in key]


def test_neither_another_replica_nor_a_new_ltc_gives_a_new_allowance(tight, redis, other_replica):
    vehicle = tight.vehicle()
    repeat(vehicle, BURST)
    other_replica()
    assert repeat(vehicle.renew(), 1) == [Code.RATE_LIMITED]


def test_forged_requests_do_not_count_against_the_vehicle_that_they_name(tight):
    vehicle = tight.vehicle()
    for _ in range(2 * BURST):
        claims = jws.read(request_of(vehicle).jws, TicketRequest).unverified
        forged = Wrapped(jws.sign(claims, SoftwareKey.generate()))
        assert send(vehicle, forged) == Code.BAD_SIGNATURE
    assert repeat(vehicle, BURST) == ["ok"] * BURST


def test_replayed_copies_do_not_count_whatever_their_signature(tight):
    vehicle = tight.vehicle()
    claims = jws.read(request_of(vehicle).jws, TicketRequest).unverified
    copies = [send(vehicle, Wrapped(jws.sign(claims, vehicle.key))) for _ in range(220)]
    assert copies == ["ok"] * 100 + [Code.RATE_LIMITED] * 120
    assert repeat(vehicle, BURST - 1) == ["ok"] * (BURST - 1)
    assert flag(vehicle) == ""


def test_a_vehicle_that_keeps_exceeding_is_flagged_once_and_not_evicted(tight):
    vehicle, host = tight.vehicle(), tight.authority("ltca-north")
    repeat(vehicle, BURST + vehicle_limits.EXCESSES.burst)
    assert flag(vehicle) == ""
    repeat(vehicle, 5)
    assert flag(vehicle) == "keeps exceeding its rate limit"
    assert (vehicle.record.status, vehicle.record.flagged_at) == (Vehicle.Status.ACTIVE, tight.now)
    assert AuditEntry.objects.get(action="vehicle-flagged").subject == vehicle.record.identifier

    clear_flag(host, vehicle.record, "operator", tight.now)
    assert AuditEntry.objects.get(action="flag-cleared").actor == "operator"
    repeat(vehicle, 5)
    assert flag(vehicle) == ""
    assert outcome(clear_flag, host, vehicle.record, "operator", tight.now) == Code.CONFLICT


def test_a_vehicle_that_keeps_asking_for_overlaps_is_flagged_and_still_served(world):
    vehicle = world.vehicle()
    vehicle.ticket("pca-north")
    for _ in range(vehicle_limits.OVERLAPS.burst + 1):
        assert flag(vehicle) == ""
        assert outcome(vehicle.ticket, "pca-north") == Code.OVERLAP
    assert flag(vehicle) == "keeps asking for overlapping tickets"
    assert vehicle.pseudonyms("pca-north", vehicle.cell(1))


def test_retries_are_not_overlaps(world):
    vehicle, granted, refused = world.vehicle(), new_rnd(), new_rnd()
    for _ in range(2 * vehicle_limits.OVERLAPS.burst):
        assert outcome(vehicle.ticket, "pca-north", rnd=granted) == "ok"
        assert outcome(vehicle.ticket, "pca-north", rnd=refused) == Code.OVERLAP
    assert flag(vehicle) == ""


def test_a_replacement_unit_is_not_flagged_for_the_old_ones_tickets(world):
    vehicle, ahead = world.vehicle(), range(vehicle_limits.OVERLAPS.burst + 5)
    for number in ahead:
        vehicle.ticket("pca-north", vehicle.cell(number))
    vehicle.enrol(
        registry.issue_token(world.authority("ltca-north"), vehicle.record, "test", world.now)
    )
    assert {outcome(vehicle.ticket, "pca-north", vehicle.cell(n)) for n in ahead} == {Code.OVERLAP}
    assert flag(vehicle) == ""


def test_renewals_have_a_limit_of_their_own(tight):
    vehicle = tight.vehicle()
    for _ in range(vehicle_limits.RENEWALS.burst):
        vehicle.renew()
    assert outcome(vehicle.renew) == Code.RATE_LIMITED
    assert repeat(vehicle, 1) == ["ok"]


def test_the_defaults_let_a_vehicle_stock_up_for_a_day_of_single_pseudonyms(empty_world):
    empty_world.add_domain("north", Policy(refill_interval=60, pseudonym_lifetime=60))
    vehicle = empty_world.vehicle()
    assert {outcome(vehicle.ticket, "pca-north", vehicle.cell(n)) for n in range(1441)} == {"ok"}


def test_the_obu_waits_as_long_as_it_is_told(tight, monkeypatch):
    obu = Obu.create(None, tight.root_der, tight.url("ltca-north"), transport=tight.transport)
    record, token = tight.register()
    obu.enrol(token)
    host = tight.authority("ltca-north")
    name, limit = f"tickets:{host.id}:{record.pk}", vehicle_limits.ticket_limit(host)
    token_buckets.charge(name, limit, BURST + 2, tight.now)
    pauses = []
    monkeypatch.setattr("time.sleep", lambda seconds: (pauses.append(seconds), tight.wait(seconds)))
    assert len(obu.fetch(Period(tight.now, tight.now + 600))) == 10
    assert pauses == [3]

    token_buckets.charge(name, limit, 100, tight.now)
    before, later = len(tight.transport.requests), Period(tight.now + 600, tight.now + 900)
    for _ in range(3):
        with pytest.raises(Refusal) as refused:
            obu.fetch(later)
        assert refused.value.code == Code.RATE_LIMITED
    assert len(tight.transport.requests) == before + 1


def test_a_used_enrolment_token_is_repeated_within_a_limit_of_its_vehicles_own(tight):
    vehicle = tight.vehicle()
    _, token = tight.register()
    first = vehicle.enrol(token).ltc
    assert {vehicle.enrol(token).ltc for _ in range(99)} == {first}
    assert outcome(vehicle.enrol, token) == Code.RATE_LIMITED
    assert tight.vehicle().ltc
    tight.wait(10)
    assert vehicle.enrol(token).ltc == first
    assert outcome(vehicle.enrol, token) == Code.RATE_LIMITED
