"""Another maker's AA asks our EA, which still keeps each station to one identity."""

import pytest

from authority.issuance.freeze import set_freeze
from authority.node.configuration import reconfigure
from ltca.models import Ticket
from tests.etsi.rig import EA
from tests.its.pki import alter
from tests.other_pkis.partners import PartnerAa, confirming
from tests.revocation.probes import secmace
from vpki.its.permissions import AppPermission
from vpki.period import DAY
from vpki.profile import Permission


@pytest.mark.parametrize("private", [True, False])
def test_it_confirms_a_station_only_to_an_aa_that_it_trusts(endpoint, their_aa, private):
    station, now = endpoint.station(), endpoint.world.now
    request = their_aa.request(station, private=private)
    assert their_aa.send(request) == (6, b"")
    their_aa.trusted()
    assert their_aa.send(request, by=their_aa.maker.aa) == (7, b"")
    assert their_aa.send(request, age=3600) == (14, b"")
    assert not Ticket.objects.exists()
    assert their_aa.send(request) == (0, confirming(now, 60))
    secmace("partner", "withdraw", their_aa.holder.id.hex(), "--at", EA)
    assert their_aa.send(request) == (6, b"")


def test_no_second_is_confirmed_twice_whoever_asks(endpoint, their_aa):
    station, now, second = endpoint.station(), endpoint.world.now, PartnerAa(endpoint).trusted()
    assert endpoint.slot(station) == (0, 60)
    assert their_aa.trusted().ask(station, start=now + 59) == (13, b"")
    request = their_aa.request(station, start=now + 60)
    for _ in range(2):  # a lost answer strands nobody
        assert their_aa.send(request) == (0, confirming(now + 60, 1, "hours"))
    assert second.send(request) == (13, b"")
    assert second.ask(station, start=now + 3659) == (13, b"")
    assert endpoint.slot(station) == (3660, 3720)
    assert second.ask(station) == (0, confirming(now + 3720, 60))


def test_a_period_that_has_been_archived_is_not_confirmed_again(endpoint, their_aa):
    world, station, now = endpoint.world, endpoint.station(), endpoint.world.now
    assert their_aa.trusted().ask(station, start=now)[0] == 0
    world.wait(7000)
    world.run_tasks("archive_records")
    assert not Ticket.objects.exists()
    assert their_aa.ask(station, start=now + 3500) == (13, b"")


def test_it_refuses_what_it_cannot_hold_or_the_station_may_not_have(endpoint, their_aa):
    station, now = endpoint.station(), endpoint.world.now
    their_aa.trusted()
    for options, code in [
        ({"start": now + 2 * DAY}, 14),
        ({"start": now - 7200}, 14),
        ({"psids": [36, 140]}, 12),
        ({"psids": [Permission(36, b"\x01\xff\xfc")]}, 12),
    ]:
        assert their_aa.ask(station, **options) == (code, b""), options
    request = their_aa.request(station, private=False)
    assert their_aa.send(alter(request, -1))[0] == 10
    assert their_aa.send(alter(request, 5))[0] == 8
    assert their_aa.send(request[:-9])[0] == 1
    assert their_aa.send(alter(request, -68))[0] == 9
    assert not Ticket.objects.exists()


def test_after_a_restore_it_confirms_nothing_that_it_may_have_forgotten(endpoint, their_aa):
    world, station, now = endpoint.world, endpoint.station(), endpoint.world.now
    their_aa.trusted()
    set_freeze(world.authority(EA), now + 600, "restored", "test", now)
    assert their_aa.ask(station, start=now + 599) == (14, b"")
    for closed, code in ((True, 6), (False, 0)):
        with reconfigure(now) as state:
            state.closed = closed
        assert their_aa.ask(station, start=now + 600)[0] == code


def test_an_evicted_station_gets_nothing_more_across_the_border(endpoint, their_aa):
    world, station = endpoint.world, endpoint.station()
    message = endpoint.message(station)
    request = their_aa.trusted().request(station)
    assert their_aa.send(request)[0] == 0
    assert world.run_case(message, "evict").state == "done"
    world.run_tasks("follow_evictions")
    assert their_aa.send(request) == their_aa.ask(station) == (12, b"")


def test_a_key_that_was_confirmed_is_not_confirmed_again_for_more(endpoint, their_aa, monkeypatch):
    station, now = endpoint.station(), endpoint.world.now
    monkeypatch.setattr("evaluation.testbed.station.key_tag", lambda *_: bytes(16))
    monkeypatch.setattr("vpki.etsi.authorization.key_tag", lambda *_: bytes(16))
    for _ in range(2):  # a station may sign the same request anew
        assert their_aa.trusted().ask(station) == (0, confirming(now, 60))
    assert their_aa.ask(station, psids=[Permission(36, b"\x01\xff\xfc")]) == (14, b"")
    assert their_aa.ask(station, start=now + 60) == (14, b"")


def test_an_opaque_ssp_is_not_confirmed_since_no_kind_has_one(endpoint, their_aa, monkeypatch):
    station = endpoint.station()
    their_aa.trusted()
    monkeypatch.setattr(
        "evaluation.testbed.station.AppPermission", lambda psid, bitmap: AppPermission(psid, bitmap)
    )
    for psid, ssp, code in [(36, "01fffc", 12), (32, "01", 12), (32, "", 0)]:
        assert their_aa.ask(station, psids=[Permission(psid, bytes.fromhex(ssp))])[0] == code
