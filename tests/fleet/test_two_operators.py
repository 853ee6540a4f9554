"""Undoing an RA's eviction, and revoking where the domain asks for two."""

import pytest
from django.contrib.auth.models import User

from authority.console.wording import moment
from authority.models import Revocation
from authority.operators import accounts
from ltca.models import Ticket
from ra import cases
from ra.models import Case
from tests.console.scene import logged_in, text_of
from tests.fleet.calling import WHY, page_of, secmace, status_of, vehicle_command
from vehicles import proposals, registry
from vehicles.models import Proposal, Vehicle
from vpki.errors import Refusal
from vpki.period import DAY


def approve(client):
    pk = Proposal.objects.latest("pk").pk
    return text_of(client.post(f"/ltca-north/approvals/approve/?proposal={pk}", follow=True))


@pytest.fixture
def second(scene):
    return scene.as_("ltca-operator", at="ltca-north", name="second")


@pytest.fixture
def evicted(scene):
    assert scene.world.run_case(scene.pseudonyms[0].encoded).state == "done"
    return scene.vehicle.record


def test_the_page_tells_of_the_ras_order_and_reinstating_takes_two(scene, evicted, second):
    shown = scene.north.get(page_of(evicted))
    when = moment(scene.world.now)
    assert f"Evicted at {when} for misbehaviour, as ordered by the RA ra" in text_of(shown)
    assert str(Case.objects.get().uuid) not in shown.text
    assert "second operator" in text_of(scene.north.get(f"{page_of(evicted)}reinstate/"))
    selection = {"action": "reinstate", "_selected_action": evicted.pk, **WHY}
    scene.north.post(f"{page_of(evicted)}reinstate/", WHY)
    scene.north.post("/ltca-north/vehicles/", selection)
    assert "Nobody approves their own" in approve(scene.north)
    assert (status_of(evicted), Proposal.objects.count()) == ("revoked", 1)
    assert "1 change waiting" in text_of(second.get("/"))
    assert "Reinstated second because (proposed by north)" in approve(second)
    assert status_of(evicted) == "active"


def test_the_released_command_still_reinstates(evicted):
    assert vehicle_command("show", evicted)["revocation"]["source"] == "ra"
    assert vehicle_command("reinstate", evicted, "--reason", "appeal")["status"] == "active"


def test_neither_revoking_first_nor_retiring_afterwards_hides_the_order(scene, api):
    data, vehicle, robot = scene.pseudonyms[0].encoded, scene.vehicle.record, api()
    robot.post(f"vehicles/{vehicle}/revoke", WHY)
    scene.world.run_case(data)
    assert robot.post(f"vehicles/{vehicle}/retire", WHY)["revocation"]["source"] == "ra"
    robot.post(f"vehicles/{vehicle}/replace", WHY, 409)
    robot.post(f"vehicles/{vehicle}/token", None, 409)
    assert robot.post(f"vehicles/{vehicle}/reinstate", WHY, 202)["status"] == "retired"


def test_an_operators_own_revocation_is_shown_and_undone_alone(scene):
    vehicle = scene.vehicle.record
    shown = scene.north.post(f"{page_of(vehicle)}revoke/", {"reason": "a slip"}, follow=True)
    assert f"Revoked at {moment(scene.world.now)} by north: a slip" in text_of(shown)
    scene.north.post(f"{page_of(vehicle)}reinstate/", WHY)
    assert status_of(vehicle) == "active"


def test_a_token_or_an_account_of_ones_own_making_is_no_second_operator(scene, evicted, api):
    world, root = scene.world, scene.root
    puppet = accounts.create_operator(
        "puppet", "a long sentence", "root", world.now, superuser=True
    )
    for propose, approver in (
        (lambda: api(by="root").post(f"vehicles/{evicted}/reinstate", WHY, 202), root),
        (lambda: api(by="puppet").post(f"vehicles/{evicted}/reinstate", WHY, 202), root),
        (lambda: logged_in(puppet).post(f"{page_of(evicted)}reinstate/", WHY), root),
        (lambda: root.post(f"{page_of(evicted)}reinstate/", WHY), logged_in(puppet)),
    ):
        Proposal.objects.all().delete()
        propose()
        assert "ask another operator" in approve(approver)
        assert status_of(evicted) == "revoked"
    approve(scene.north)
    assert status_of(evicted) == "active"


def test_the_maker_of_a_token_cannot_approve_its_case(scene, api):
    world, both = scene.world, scene.world.operator("both", "ra-analyst", "ra-approver")
    filing = {"report": scene.report().pk, "action": "evict", **WHY}
    api("ra-analyst", "ra", by="both").post("cases", filing, 201)
    with pytest.raises(Refusal, match="you made token:robot0"):
        cases.approve(world.authority("ra"), both, Case.objects.get(), world.now)


def test_a_fleet_cannot_overrule_an_ra_by_itself(scene, evicted, api):
    Vehicle.objects.update(fleet=scene.fleet)
    api(fleet=scene.fleet).post(f"vehicles/{evicted}/reinstate", WHY, 202)
    assert "the whole of ltca-north" in approve(scene.fleet_operator)
    assert status_of(evicted) == "revoked"


@pytest.mark.parametrize("verb", ["revoke", "replace", "retire"])
def test_where_a_domain_asks_for_two_no_door_revokes_alone(scene, api, second, verb):
    vehicle, robot = scene.vehicle.record, api()
    assert scene.pseudonyms
    scene.north.post("/ltca-north/approvals/require-two/")
    secmace("set_policy", "north", "--ltc-days", 100)  # which must leave the rule alone
    selection = {"action": verb, "_selected_action": vehicle.pk, **WHY}
    for endpoint in (
        lambda: scene.north.post(f"{page_of(vehicle)}{verb}/", WHY),
        *[lambda: scene.north.post("/ltca-north/vehicles/", selection)] * (verb != "replace"),
        lambda: vehicle_command(verb, vehicle, "--reason", "x"),
        lambda: robot.post(f"vehicles/{vehicle}/{verb}", WHY, 202),
    ):
        Proposal.objects.all().delete()
        endpoint()
        assert Proposal.objects.get().action == verb
        assert not Revocation.objects.exists() and Ticket.objects.get().revoked_at is None
    assert "Approved 1 proposal" in approve(second)
    assert Revocation.objects.exists() and Ticket.objects.get().revoked_at
    assert robot.get(f"vehicles/{vehicle}")["proposals"] == []


def test_the_rule_spares_other_domains_and_an_ra_and_the_shell_lifts_it(scene, api):
    assert secmace("set_policy", "north", "--revocation-operators", 2)["revocation_operators"] == 2
    api(at="ltca-south").post(f"vehicles/{scene.world.register('south')[0]}/revoke", WHY)
    scene.world.run_case(scene.pseudonyms[0].encoded)
    assert status_of(scene.vehicle.record) == "revoked"
    secmace("set_policy", "north", "--revocation-operators", 1)
    api().post(f"vehicles/{scene.world.register()[0]}/revoke", WHY)


@pytest.mark.parametrize("end", ["rejection", "age", "new order", "restore"])
def test_a_proposal_that_has_ended_cannot_be_approved(scene, evicted, second, end):
    world = scene.world
    scene.north.post(f"{page_of(evicted)}reinstate/", WHY)
    proposal = Proposal.objects.get()
    {
        "rejection": lambda: second.post(
            f"/ltca-north/approvals/reject/?proposal={proposal.pk}", WHY
        ),
        "age": lambda: world.wait(proposals.LIFETIME),
        "new order": lambda: world.run_case(scene.pseudonyms[1].encoded),
        "restore": registry.lapse_all_proposals,
    }[end]()
    user = User.objects.get(username="second")
    with pytest.raises(Refusal, match="has lapsed"):
        proposals.approve(world.authority("ltca-north"), proposal, user, world.now)
    assert status_of(evicted) == "revoked"


def test_a_stolen_unit_can_be_suspended_while_its_replacement_waits(scene, api, second):
    vehicle, robot = scene.vehicle.record, api()
    assert scene.pseudonyms
    secmace("set_policy", "north", "--revocation-operators", 2)
    robot.post(f"vehicles/{vehicle}/replace", {"stolen": True, **WHY}, 202)
    robot.post(f"vehicles/{vehicle}/suspend", WHY)
    page = f"/ltca-north/approvals/approve/?proposal={Proposal.objects.get().pk}"
    asked = text_of(second.get(page))
    assert "Approved 1 proposal" in approve(second)
    assert Ticket.objects.get().revoked_at and status_of(vehicle) == "suspended"
    assert "Reinstate it afterwards" in asked


@pytest.mark.parametrize("jump", [100 * DAY, -100 * DAY])
def test_a_proposal_made_by_a_wrong_clock_waits_as_long_as_any_other(scene, jump):
    world, north, vehicle = scene.world, scene.world.authority("ltca-north"), scene.vehicle.record
    secmace("set_policy", "north", "--revocation-operators", 2)
    world.jump(jump)
    vehicle_command("revoke", vehicle, "--reason", "x")
    world.jump(-jump)
    world.run_tasks()
    assert proposals.waiting(north, world.now).exists()
    world.wait(proposals.LIFETIME + 1)
    assert not proposals.waiting(north, world.now).exists()
    world.jump(-DAY)
    assert not proposals.waiting(north, world.now).exists()
