"""An eviction stops the reported ticket's pseudonyms without waiting for any LTCA."""

import pytest

from ra import asking, cases, running
from ra.models import Case
from tests.revocation.probes import ltc_state, retry, revoke_at_root, states
from tests.revocation.test_outages import after_order, roam
from vpki.errors import Unreachable
from vpki.protocol.evidence import verify_evidence


def approved(world, pseudonym, action=Case.Action.EVICT):
    ra, number = world.authority("ra"), Case.objects.count()
    filer = world.operator(f"filer{number}", "ra-analyst")
    case = cases.file_case(ra, filer, pseudonym.encoded, action, "false alarms", world.now)
    cases.approve(ra, world.operator(f"second{number}", "ra-approver"), case, world.now)
    return case


@pytest.mark.parametrize(
    ("abroad", "down"), [(False, "ltca-north"), (True, "ltca-north"), (True, "ltca-south")]
)
def test_they_are_revoked_while_an_ltca_is_down_and_the_rest_follows(world, abroad, down):
    vehicle = world.vehicle()
    way = ("pca-south", ["ltca-south"]) if abroad else ("pca-north", [])
    reported, later = (vehicle.pseudonyms(way[0], vehicle.cell(n), via=way[1]) for n in (0, 1))
    world.transport.down = {down}
    case = world.run_case(reported[0].encoded)
    assert (case.state, states(world, reported)) == ("waiting", {"revoked"})
    assert "pseudonyms are revoked" in case.note and f"{down} does not answer" in case.note
    assert states(world, later) == {"good"}
    retry(world, case)
    world.transport.down = set()
    assert (retry(world, case).state, states(world, later)) == ("done", {"revoked"})
    assert verify_evidence(case.evidence, world.root.certificate).identity
    sent = [path for _, _, path, *_ in world.transport.requests]
    assert sent.count("/v1/ra/revoke-pseudonyms") == 1


def test_they_are_revoked_although_the_root_has_revoked_the_ltca(world):
    pseudonyms = world.vehicle().pseudonyms("pca-north")
    revoke_at_root(world, "ltca-north")
    world.run_case(pseudonyms[0].encoded)
    assert states(world, pseudonyms) == {"revoked"}


def test_a_pca_lost_after_its_answer_does_not_hold_up_the_eviction(world, monkeypatch):
    vehicle, pseudonyms = roam(world)
    after_order(monkeypatch, "resolve-pseudonym", lambda: world.transport.down.add("pca-south"))
    case = world.run_case(pseudonyms[0].encoded)
    assert (case.state, ltc_state(world, vehicle)) == ("waiting", "revoked")
    world.transport.down = {"ltca-north", "ltca-south"}
    retry(world, case, after=1)
    assert states(world, pseudonyms) == {"revoked"}


def test_a_lost_reply_of_the_pca_is_owned_up_to(world, monkeypatch):
    def lose():
        raise Unreachable("the connection broke")

    _, pseudonyms = roam(world)
    world.transport.down = {"ltca-north"}
    after_order(monkeypatch, "revoke-pseudonyms", lose)
    case = world.run_case(pseudonyms[0].encoded)
    cases.cancel(world.authority("ra"), case.decided_by, case, "never mind", world.now)
    assert "sent to pca-south, which may have obeyed it" in case.note


def test_a_case_approved_while_another_hangs_on_the_ltca_does_not_queue_behind_it(
    world, monkeypatch
):
    first, second, third = (world.vehicle().pseudonyms("pca-north") for _ in range(3))
    request, hangs, seen = world.transport.request, [], []

    def hang(method, url, **options):
        if url.startswith(world.url("ltca-north")):
            hangs.append(url)
            approved(world, third[0])
            world.run_tasks("revoke_reported")  # as another worker does meanwhile
            seen.extend(states(world, each) for each in (first, second, third))
            raise Unreachable("it did not answer within 10 s")
        return request(method, url, **options)

    approved(world, first[0]), approved(world, second[0])
    monkeypatch.setattr(world.transport, "request", hang)
    monkeypatch.setattr(asking, "HUNG_AFTER", -1)
    running.run_due_cases(world.authority("ra"), world.now)
    assert seen == [{"revoked"}] * 3
    assert len(hangs) == 1  # the second case did not wait for it again
    monkeypatch.setattr(world.transport, "request", request)
    retry(world, Case.objects.first())
    assert {case.state for case in Case.objects.all()} == {"done"}


def test_only_approved_evictions_revoke_early(world):
    pseudonyms, ra = world.vehicle().pseudonyms("pca-north"), world.authority("ra")
    filer = approved(world, pseudonyms[0], Case.Action.IDENTIFY).filed_by
    cases.file_case(ra, filer, pseudonyms[0].encoded, Case.Action.EVICT, "undecided", world.now)
    world.run_tasks("revoke_reported", "run_cases")
    assert states(world, pseudonyms) == {"good"}
