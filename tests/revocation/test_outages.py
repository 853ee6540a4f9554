import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from authority.models import Heartbeat
from authority.revocation import evictions
from ltca.eviction import evict
from pca import revoking
from ra import cases, running
from ra.asking import Asker
from ra.models import Case
from tests.revocation.probes import ltc_state, refused, retry, secmace, states
from tests.support.world import PASSWORD
from vpki.errors import Unreachable
from vpki.protocol.evidence import verify_evidence
from vpki.protocol.tickets import RevokedTicket, RevokedTickets


class PowerCut(BaseException):
    pass


def roam(world):
    vehicle = world.vehicle()
    return vehicle, vehicle.pseudonyms("pca-south", via=["ltca-south"])


def after_order(monkeypatch, kind, happen):
    ask = Asker.ask

    def asking(self, authority, order, *rest, **fields):
        answer = ask(self, authority, order, *rest, **fields)
        if kind == order.KIND:
            monkeypatch.setattr(Asker, "ask", ask)
            happen()
        return answer

    monkeypatch.setattr(Asker, "ask", asking)


@pytest.mark.parametrize("down", ["pca-south", "ltca-south", "ltca-north"])
def test_a_case_waits_for_an_authority_says_why_and_finishes(world, down):
    _, pseudonyms = roam(world)
    world.transport.down = {down}
    case = world.run_case(pseudonyms[0].encoded)
    assert case.state == "waiting"
    assert f"{down} does not answer" in case.note
    assert retry(world, case, after=0).attempts == 1
    assert (retry(world, case, after=1).attempts, case.state) == (2, "waiting")
    world.transport.down = set()
    assert retry(world, case, after=30).state == "done"
    assert states(world, pseudonyms) == {"revoked"}


@pytest.mark.parametrize(
    "kind", ["resolve-pseudonym", "revoke-pseudonyms", "resolve-ticket", "evict", "sync"]
)
def test_a_case_whose_worker_dies_is_finished_by_another(world, monkeypatch, kind):
    vehicle, pseudonyms = roam(world)

    def die():
        raise PowerCut

    after_order(monkeypatch, kind, die)
    with pytest.raises(PowerCut):
        world.run_case(pseudonyms[0].encoded)
    case = Case.objects.get()
    assert retry(world, case, after=running.LEASE - 1).state == "running"
    assert retry(world, case, after=1).state == "done"
    assert states(world, pseudonyms) == {"revoked"}
    finding = verify_evidence(case.evidence, world.root.certificate)
    assert finding.identity.vehicle_id == vehicle.record.identifier


def test_a_worker_that_stalls_past_its_lease_leaves_the_case_to_its_successor(world, monkeypatch):
    _, pseudonyms = roam(world)
    after_order(monkeypatch, "resolve-ticket", lambda: retry(world, Case.objects.get()))
    case = world.run_case(pseudonyms[0].encoded)
    assert (case.state, case.attempts, case.hops.count()) == ("done", 2, 3)
    assert [path for _, _, path, *_ in world.transport.requests].count("/v1/ra/evict") == 1


def test_a_pca_lost_after_the_eviction_holds_up_nobody_and_the_wait_can_be_ended(
    world, monkeypatch
):
    vehicle, abroad = roam(world)
    at_home = vehicle.pseudonyms("pca-north", vehicle.cell(1))
    after_order(monkeypatch, "evict", lambda: world.transport.down.add("pca-south"))
    case = world.run_case(abroad[0].encoded)
    assert case.state == "waiting"
    assert case.note.startswith("The vehicle is evicted, but pca-south does not answer")
    assert states(world, at_home) == {"revoked"}

    secmace("vehicle", "reinstate", vehicle.record, "--ltca", "ltca-north", "--reason", "appeal")
    assert retry(world, case).state == "waiting"
    vehicle.record.refresh_from_db()
    assert vehicle.record.status == "active"

    cases.cancel(world.authority("ra"), case.decided_by, case, "it has closed", world.now)
    assert case.state == "done"
    assert verify_evidence(case.evidence, world.root.certificate).identity


def test_only_an_approver_cancels_a_waiting_case(world):
    vehicle, pseudonyms = roam(world)
    world.transport.down = {"ltca-south"}
    case, ra = world.run_case(pseudonyms[0].encoded), world.authority("ra")
    with refused("not-permitted"):
        cases.cancel(ra, case.filed_by, case, "never mind", world.now)
    cases.cancel(ra, case.decided_by, case, "never mind", world.now)
    world.transport.down = set()
    assert (retry(world, case).state, ltc_state(world, vehicle)) == ("cancelled", "good")
    assert case.note.startswith("The reported ticket's pseudonyms are revoked.")
    assert case.note.endswith("never mind")


@pytest.fixture
def unanswered(world, monkeypatch):
    """A vehicle, and the case that evicted it and never got the reply."""

    def lose():
        raise Unreachable("the connection broke")

    vehicle, pseudonyms = roam(world)
    after_order(monkeypatch, "evict", lose)
    case = world.run_case(pseudonyms[0].encoded)
    assert (case.state, ltc_state(world, vehicle)) == ("waiting", "revoked")
    return vehicle.record, case


def test_cancelling_after_a_lost_reply_says_that_the_order_may_have_been_obeyed(unanswered):
    _, case = unanswered
    arguments = case.pk, "--operator", case.decided_by, "--reason", "never mind"
    ended = secmace("case", "cancel", *arguments, input=PASSWORD)
    assert ended["state"] == "cancelled"
    assert "sent to ltca-north, which may have obeyed it" in ended["note"]


def test_a_retry_leaves_a_reinstated_vehicle_alone_and_a_new_case_does_not(world, unanswered):
    vehicle, case = unanswered
    secmace("vehicle", "reinstate", vehicle, "--ltca", "ltca-north", "--reason", "appeal")
    assert retry(world, case).state == "done"
    vehicle.refresh_from_db()
    assert vehicle.status == "active"
    world.run_case(case.pseudonym)
    vehicle.refresh_from_db()
    assert vehicle.status == "revoked"


def test_an_ltca_that_hangs_delays_no_other_ltcas_evictions(world, monkeypatch):
    secmace("trust", "pca-north", "ltca-south")
    vehicle, release = world.vehicle("south"), threading.Event()
    ticket = vehicle.ticket("pca-north")
    pseudonyms, claims = vehicle.spend(ticket), ticket.claims

    def fetch(ltca, now, known):
        if ltca.name == "ltca-north":
            release.wait(60)
        tickets = [RevokedTicket(claims.ik, claims.end)]
        return RevokedTickets(iss=ltca.id, time=now, tickets=tickets), None, ""

    monkeypatch.setattr(evictions, "ThreadPoolExecutor", ThreadPoolExecutor)
    monkeypatch.setattr(evictions.copies, "fetch_ticket_list", fetch)
    monkeypatch.setattr(evictions.copies, "keep", lambda *_: None)
    followed = revoking.follow_evictions(world.authority("pca-north"), world.now, patience=1)
    release.set()
    assert list(followed.failures.values()) == ["ltca-north is slow to answer"]
    assert states(world, pseudonyms) == {"revoked"}


def test_a_pca_that_cannot_reach_an_ltca_says_so_and_catches_up(world):
    vehicle = world.vehicle()
    pseudonyms = vehicle.pseudonyms("pca-north")
    evict(world.authority("ltca-north"), vehicle.record, "stolen", "test", world.now)
    world.transport.down = {"ltca-north"}
    world.run_tasks("follow_evictions")
    assert "ltca-north" in Heartbeat.objects.get(pk="pca.tasks.follow_evictions").error
    assert states(world, pseudonyms) == {"good"}
    world.transport.down = set()
    world.run_tasks("follow_evictions")
    assert Heartbeat.objects.get(pk="pca.tasks.follow_evictions").error == ""
    assert states(world, pseudonyms) == {"revoked"}
