"""Bound tickets: what a target takes, and what a unit does when the request must change."""

from base64 import b64decode

import pytest
from msgspec.structs import replace

from authority.node import configuration
from authority.node.configuration import reconfigure
from ltca.models import Exchange, Ticket
from obu import Unreachable
from obu.network.discovery import Discovery
from obu.supply.orders import Orders
from pca.models import Batch
from tests.obu.rig import assert_covers, refusal
from tests.revocation.probes import refused, secmace
from vpki.directory.entries import BOUND_TICKETS
from vpki.keys import SoftwareKey
from vpki.policy import Policy
from vpki.protocol.evidence import verify_evidence

PSEUDONYMS, EXCHANGES = "/v1/pseudonyms", "/v1/exchanges"


def down(_):
    raise Unreachable("it is down")


def all_bound():
    spent = [*Batch.objects.all(), *Exchange.objects.all()]
    return bool(spent) and all(row.proof for row in spent)


def is_proven(world, pseudonym):
    case = world.run_case(pseudonym.encoded, "identify")
    finding = verify_evidence(case.evidence, world.root.certificate)
    return bool(finding.identity) and not finding.on_word_of


def as_old_release(world, monkeypatch, *names):
    features = configuration._features
    monkeypatch.setattr(
        configuration,
        "_features",
        lambda authority, peers: tuple(
            each
            for each in features(authority, peers)
            if each != BOUND_TICKETS or authority.name not in names
        ),
    )
    with reconfigure(world.now):
        pass


@pytest.mark.parametrize("domain", ["north", "south"])
def test_stock_is_bound_at_home_and_abroad(fleet, domain):
    held = fleet.enrolled().fetch(wanted := fleet.next(4 * 3600), domain=domain)
    assert_covers(held, wanted)
    assert fleet.network.count("/v1/ticket-batches")
    assert all_bound()
    assert is_proven(fleet.world, held[-1])


@pytest.mark.parametrize(
    ("domain", "path"), [("north", PSEUDONYMS), ("south", PSEUDONYMS), ("south", EXCHANGES)]
)
def test_after_an_outage_the_same_ticket_buys_the_slots_that_are_left(fleet, domain, path):
    unit, wanted = fleet.enrolled(on_disk=True), fleet.next(600)
    fleet.network.meddle[path] = down
    with pytest.raises(Unreachable):
        unit.fetch(wanted, domain=domain)
    fleet.network.meddle.clear()
    fleet.world.wait(250)
    held = fleet.reopen().fetch(wanted, domain=domain)
    assert_covers(held, fleet.next(350))
    assert len(b64decode(fleet.network.body(PSEUDONYMS)["skipped"])) == 16 * (10 - len(held)) > 0
    assert Ticket.objects.filter(exchange=None).count() == 1
    assert all_bound()
    assert is_proven(fleet.world, held[0])


def test_an_exchange_leaves_out_the_foreign_tickets_that_have_ended(empty_fleet):
    fleet = empty_fleet
    fleet.world.populate(north=Policy("P3", 1800, 60))
    fleet.world.wait(-fleet.world.now % 1800)
    unit, wanted = fleet.enrolled(), fleet.next(1800)
    fleet.network.meddle[EXCHANGES] = down
    with pytest.raises(Unreachable):
        unit.fetch(wanted, domain="south")
    fleet.network.meddle.clear()
    fleet.world.wait(700)
    held = unit.fetch(wanted, domain="south")
    assert_covers(held, fleet.next(1100))
    assert len(b64decode(fleet.network.body(EXCHANGES)["skipped"])) == 16
    assert is_proven(fleet.world, held[-1])


@pytest.mark.parametrize("path", ["/v1/tickets", EXCHANGES, PSEUDONYMS])
def test_a_lost_answer_is_asked_for_again_unchanged_however_late(fleet, path):
    unit, wanted = fleet.enrolled(), fleet.next(600)
    fleet.network.lose_next_answer(path)
    with pytest.raises(Unreachable):
        unit.fetch(wanted, domain="south")
    fleet.world.wait(200)
    assert_covers(unit.fetch(wanted, domain="south"), fleet.next(400))
    assert (Batch.objects.count(), all_bound()) == (1, True)


def test_a_plan_under_an_outdated_policy_loses_no_ticket(fleet):
    unit, wanted = fleet.enrolled(), fleet.next(600)
    fleet.world.force_policy(Policy("P3", 600, 30))
    held = unit.fetch(wanted)
    assert_covers(held, wanted)
    assert (len(held), all_bound()) == (20, True)


def test_a_target_takes_only_the_bound_items_and_a_refusal_spends_nothing(world):
    car = world.vehicle()
    keys = [SoftwareKey.generate() for _ in range(10)]
    ticket = car.bound_tickets(["pca-north"], keys)
    for wrong in (keys[::-1], [SoftwareKey.generate(), *keys[1:]]):
        with refused("wrong-target", "commits to other items"):
            car.spend(ticket, keys=wrong)
    request = car.pseudonym_request(ticket, keys=keys)
    for code, size in (("malformed", 15), ("wrong-target", 16), ("too-many", 16 * 1991)):
        with refused(code):
            car.send("pca-north", replace(request, skipped=bytes(size)))
    assert len(car.send("pca-north", request)) == 10


def test_a_unit_binds_only_where_it_can_and_never_goes_back(fleet, monkeypatch):
    seen_it = fleet.enrolled()
    as_old_release(fleet.world, monkeypatch, "pca-north")
    fleet.world.wait(3600)
    fleet.enrolled().fetch(fleet.next(600))
    assert not Batch.objects.get().proof
    seen_it.fetch(fleet.next(600))
    assert Batch.objects.exclude(proof=b"").count() == 1


@pytest.mark.parametrize("where", [("--ltca", "ltca-north"), ("--pca", "pca-north")])
def test_unbound_tickets_can_be_refused_but_a_repeat_is_still_answered(fleet, where):
    old = fleet.world.vehicle()
    request = old.pseudonym_request(old.ticket("pca-north"))
    first = old.send("pca-north", request)
    secmace("bound_tickets", "require", *where)
    assert old.send("pca-north", request) == first
    with refused("not-permitted", f"{where[1]} requires .* upgrade"):
        old.pseudonyms("pca-north", old.cell(1))
    assert fleet.supplied().pseudonyms()
    secmace("bound_tickets", "optional", *where)
    assert old.pseudonyms("pca-north", old.cell(2))


def test_a_domain_that_requires_them_does_so_abroad_too(fleet, monkeypatch):
    secmace("bound_tickets", "require", "--ltca", "ltca-north")
    with refused("not-permitted", "ltca-north requires"):
        fleet.world.vehicle().pseudonyms("pca-south", via=["ltca-south"])
    as_old_release(fleet.world, monkeypatch, "pca-south")
    unit, before = fleet.enrolled(), Ticket.objects.count()
    said = refusal(unit.fetch, fleet.next(600), domain="south")
    assert "which pca-south does not take" in str(said)
    assert Ticket.objects.count() == before


def test_an_ra_that_cannot_check_a_binding_is_told_so_and_blames_nobody(fleet, monkeypatch):
    [offence, *_] = fleet.supplied().pseudonyms()
    as_old_release(fleet.world, monkeypatch, "ra")
    case = fleet.world.run_case(offence.encoded, "identify")
    assert case.state == "waiting"
    assert "only once it is upgraded" in case.note


@pytest.mark.parametrize("answers", [1, 2, 3])
def test_a_target_may_begin_to_take_bound_tickets_while_an_order_is_made(
    fleet, monkeypatch, answers
):
    """As when another thread brings a newer directory."""
    unit, bind = fleet.enrolled(), Orders.bind

    def overtaken(*args, **options):
        said = iter([False] * answers)
        monkeypatch.setattr(Discovery, "takes_bound", lambda *_: next(said, True))
        return bind(*args, **options)

    monkeypatch.setattr(Orders, "bind", overtaken)
    assert_covers(unit.fetch(wanted := fleet.next(600), domain="south"), wanted)
