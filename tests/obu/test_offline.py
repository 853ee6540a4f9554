"""Weeks of stock."""

from dataclasses import replace
from itertools import pairwise

import pytest

from authority.federation import peers
from authority.issuance import domains
from authority.keys.installing import install
from authority.monitoring.conditions import conditions
from authority.revocation import evictions
from ltca.eviction import evict
from ltca.models import Ticket
from obu import Postponed, Unreachable
from obu.store.records import Held
from tests.obu.rig import Drive, Network, assert_covers
from tests.revocation.probes import states
from vpki.period import DAY
from vpki.policy import PRESETS, Policy
from vpki.x509.identity import Role

BATCHES, SINGLES, SPENT = "/v1/ticket-batches", "/v1/tickets", "/v1/pseudonyms"


@pytest.fixture
def fleet(empty_fleet):
    empty_fleet.world.populate(PRESETS["offline"], PRESETS["offline"])
    return empty_fleet


def test_two_units_with_27_days_verify_each_other_after_20_with_nobody_to_ask(fleet):
    world = fleet.world
    install(world.root.publish_crl(world.now, days=10), "test", world.now)
    world.run_tasks("publish_crls")
    first, second = fleet.enrolled(on_disk=True), fleet.enrolled("south")
    for unit in (first, second):
        assert_covers(unit.fetch(fleet.next(27 * DAY)), fleet.next(27 * DAY))
        unit.update_crls(pieces=True)
    assert (fleet.network.count(SINGLES), fleet.network.count(BATCHES)) == (
        4,
        8,
    )  # the first hour's come alone
    first.close()

    world.jump(20 * DAY)
    world.transport.listeners.clear()
    first = fleet.reopen()
    first.run(Drive(world, 20), stock=27 * DAY)
    for speaker, hearer in ((first, second), (second, first)):
        heard = hearer.verify(speaker.sign(b"good morning"))
        assert heard.crl_stale and heard.directory_stale
    started = fleet.reopen()
    started.sign(b"at once")
    assert Held not in started._store._tables  # it has read only the one that it needs


@pytest.mark.parametrize("domain", ["north", "south"])
def test_run_fills_up_through_a_cut_and_spends_each_ticket_alone_in_no_order(fleet, domain):
    unit, network = fleet.enrolled(on_disk=True), fleet.network
    network.lose_next_answer(BATCHES)
    unit.run(Drive(fleet.world, 100), stock=4 * DAY, domain=domain)
    assert 0 < network.count(SPENT) < 48
    unit.close()
    unit = fleet.reopen()
    unit.run(Drive(fleet.world, 1200), stock=4 * DAY, domain=domain)
    assert_covers(unit.pseudonyms(), fleet.next(4 * DAY))
    assert network.count(SPENT) == Ticket.objects.filter(exchange=None).count()
    assert network.count(SINGLES) + network.count(BATCHES) < 12
    starts = [
        k["body"].partition(b'"start":')[2][:10] for _, path, k in network.sent if path == SPENT
    ]
    rising = sum(a < b for a, b in pairwise(starts))
    assert 0.25 < rising / len(starts) < 0.75


def test_a_pca_that_is_down_is_not_given_many_tickets_and_one_that_fails_later_loses_none(fleet):
    unit, network, week = fleet.enrolled(), fleet.network, fleet.next(7 * DAY)

    def serving(count):
        def serve(send):
            if network.count(SPENT) > count:
                raise Unreachable("down")
            return send()

        network.meddle[SPENT] = serve

    serving(0)
    with pytest.raises(Unreachable):
        unit.fetch(week)
    assert Ticket.objects.count() <= 2
    serving(20)
    with pytest.raises(Postponed):
        unit.fetch(week)
    network.meddle.clear()
    unit.fetch(week)
    assert_covers(unit.pseudonyms(), week)


def test_without_the_route_it_asks_one_by_one(fleet):
    unit = fleet.enrolled()
    problem = b'{"code": "not-found", "detail": "no such route"}'
    answer = fleet.network.request(
        "GET", fleet.world.url("ltca-north") + "/v1/health", issuers=None
    )
    fleet.network.meddle[BATCHES] = lambda _: replace(answer, status=404, body=problem)
    assert_covers(unit.fetch(fleet.next(DAY)), fleet.next(DAY))
    assert fleet.network.count(BATCHES) == 1


def test_the_ltc_is_renewed_before_it_would_cut_the_stock_short(fleet):
    world = fleet.world
    domains.change_periods(domains.find_domain("north"), "test", world.now, None, 12 * DAY)
    unit = fleet.enrolled()
    first = unit.ltc
    world.wait(5 * DAY)
    world.run_tasks("refresh_directory")
    unit.run(Drive(world, 10), stock=3600)
    assert unit.ltc == first
    unit.run(Drive(world, 10), stock=4 * DAY)
    assert unit.ltc != first


@pytest.mark.parametrize("home", ["north", "south"])
def test_another_pca_serves_what_would_outlive_the_first(fleet, home):
    fleet.world.add_authority("a-short", Role.PCA, "north", days=1)
    fleet.world.trust_each_other("a-short", "ltca-north")
    unit = fleet.enrolled(home)
    assert_covers(unit.fetch(fleet.next(2 * DAY), domain="north"), fleet.next(2 * DAY))
    issuers = [held["pca"] for held in unit.status()["pseudonyms"]]
    assert (issuers[0], issuers[-1]) == ("a-short", "pca-north")


def test_run_says_once_why_the_stock_stops_short(fleet, caplog):
    fleet.world.add_domain("east", Policy("P3", 7200, 1800, max_advance=DAY // 4))
    fleet.world.trust_each_other("ltca-east", "ltca-north")
    unit = fleet.enrolled()
    unit.run(Drive(fleet.world, 60), stock=DAY)
    assert "stock" not in caplog.text
    fleet.enrolled().run(Drive(fleet.world, 60), stock=DAY, domain="east")
    assert caplog.text.count("The stock falls short: in east a ticket may start at most") == 1


def test_the_end_of_a_key_is_warned_of_in_time_for_the_stock(fleet):
    fleet.world.add_authority("short", Role.PCA, "north", days=100)
    fleet.world.trust_each_other("short", "ltca-north")
    assert [c.authority for c in conditions(fleet.world.now) if c.kind == "certificate"] == [
        "short"
    ]


def test_a_long_list_of_revoked_tickets_is_read_again_only_when_it_has_changed(fleet, monkeypatch):
    world, units = fleet.world, [fleet.enrolled() for _ in range(2)]
    monkeypatch.setattr(evictions, "_LONG_LIST", 5)
    monkeypatch.setattr(peers, "transport", network := Network(world.transport))
    statuses = []
    network.meddle["/v1/revoked-tickets"] = lambda send: statuses.append(x := send()) or x
    for unit in units:
        held = unit.fetch(fleet.next(DAY))
        evict(world.authority("ltca-north"), unit.record, "a trial", "test", world.now)
        world.run_tasks("follow_evictions")
        assert states(world, held) == {"revoked"}
        statuses.clear()
        world.run_tasks("follow_evictions")
        assert [len(each.body) > 1000 for each in statuses] == [False] * 4


def test_a_long_list_that_was_read_by_a_clock_that_was_ahead_is_read_again(fleet, monkeypatch):
    world, unit = fleet.world, fleet.enrolled()
    monkeypatch.setattr(evictions, "_LONG_LIST", 1)
    held = unit.fetch(fleet.next(3600))
    evict(world.authority("ltca-north"), unit.record, "a trial", "test", world.now)
    for jump in (DAY // 4, -DAY // 4):
        world.jump(jump)
        world.run_tasks("follow_evictions")
    assert states(world, held) == {"revoked"}
