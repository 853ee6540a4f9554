"""The management API, its tokens and its repeats."""

import base64
import json
from urllib.parse import quote

import jsonschema
import pytest
from django.apps import apps
from django.contrib.auth.models import User
from django.core.management import CommandError
from django.db import OperationalError, connection, transaction
from django.test import Client
from openapi_spec_validator import validate

from authority.models import AuditEntry, Fleet, KeptAnswer, OperatorRole
from authority.operators import accounts, kept_answers
from operations.backups import tables
from ra import cases
from ra.models import Case
from tests.console.actions import KEY
from tests.console.scene import secret_in, text_of
from tests.fleet.calling import WHY, Caller, enrol, secmace
from vehicles import registry
from vehicles.models import CanonicalKey, EnrolmentToken, Vehicle
from vpki.errors import Refusal
from vpki.period import DAY
from vpki.x509.identity import Role

ONE = "/{ltca}/vehicles/{id}"
# A method, a path, a body, the status of success, and the audit entry that it leaves.
ROUTES = [
    ("GET", "/{ltca}/fleets", None, 200, None),
    ("GET", "/{ltca}/vehicles", None, 200, None),
    ("POST", "/{ltca}/vehicles", {"id": "new"}, 201, "vehicle-registered"),
    ("POST", "/{ltca}/vehicle-batches", {"vehicles": [{"id": "new"}]}, 201, "fleet-imported"),
    ("GET", ONE, None, 200, None),
    ("PATCH", ONE, {"description": "Van"}, 200, "vehicle-edited"),
    ("POST", f"{ONE}/token", None, 201, "token-issued"),
    ("POST", f"{ONE}/suspend", WHY, 200, "vehicle-suspended"),
    ("POST", f"{ONE}/reinstate", WHY, 200, "vehicle-reinstated"),
    ("POST", f"{ONE}/revoke", WHY, 200, "vehicle-revoked"),
    ("POST", f"{ONE}/replace", WHY, 200, "unit-replaced"),
    ("POST", f"{ONE}/retire", WHY, 200, "vehicle-retired"),
    ("GET", "/{ra}/reports", None, 200, None),
    ("GET", "/{ra}/cases", None, 200, None),
    ("POST", "/{ra}/cases", "filing", 201, "case-filed"),
    ("GET", "/{ra}/cases/{id}", None, 200, None),
]


def test_every_route_against_every_role_and_fleet(scene, api):
    world, vehicle = scene.world, scene.vehicle.record
    world.add_authority("ra-south", Role.RA, "south")
    case, suspended = world.run_case(scene.pseudonyms[0].encoded, "identify"), world.register()[0]
    Vehicle.objects.update(fleet=scene.fleet)
    Vehicle.objects.filter(pk=suspended.pk).update(status="suspended")
    rival = Fleet.objects.create(authority_id=vehicle.authority_id, name="Rival", key="rival")
    session = Caller("")
    session._client = scene.root
    callers = {
        "ltca": api(),
        "fleet": api(fleet=scene.fleet),
        "rival": api(fleet=rival),
        "ra": api("ra-analyst", "ra"),
        "other ltca": api(at="ltca-south"),
        "other ra": api("ra-analyst", "ra-south"),
        "401 nobody": Caller(""),
        "401 guess": Caller("service-" + "0" * 64),
        "401 session": session,
    }
    description = Caller("").get("/api/v1/openapi.json")
    validate(description)
    described = {(m.upper(), path) for path, item in description["paths"].items() for m in item}
    assert described == {route[:2] for route in ROUTES}
    filing = {"report": scene.report().pk, "action": "evict", **WHY}
    for method, template, body, success, logged in ROUTES:
        at_ra = "{ra}" in template
        id = case.pk if at_ra else suspended if "reinstate" in template else vehicle
        path = "/api/v1" + template.format(ltca="ltca-north", ra="ra", id=id)
        allowed = {"ra": success} if at_ra else dict.fromkeys(("ltca", "fleet"), success)
        allowed |= {} if at_ra else {"rival": 404 if "{id}" in template else success}
        for who, caller in callers.items():
            with transaction.atomic():
                last = AuditEntry.objects.latest("pk").pk
                response = caller(method, path, filing if body == "filing" else body)
                entries = set(AuditEntry.objects.filter(pk__gt=last).values_list("actor", "action"))
                transaction.set_rollback(True)
            expected = allowed.get(who, 401 if "401" in who else 403)
            assert response.status_code == expected, (who, method, path, response.content)
            if logged and expected == success:
                assert (f"token:{caller.name}", logged) in entries
            else:
                assert not entries
            if who not in ("ltca", "fleet") and expected != 404:
                assert vehicle.identifier not in response.text, (who, path)
            if expected == success:
                answer = description["paths"][template][method.lower()]["responses"][str(success)]
                schema = {**description, **answer["content"]["application/json"]["schema"]}
                jsonschema.Draft202012Validator(schema).validate(response.json())


def test_a_fleets_token_cannot_reach_out_of_its_fleet(scene, api):
    robot, other = api(fleet=scene.fleet), scene.vehicle.record
    assert robot.post("vehicles", {"id": "a"}, 201)["fleet"] == "Acme Vans"
    robot.post("vehicles", {"id": "b", "fleet": "Rival"}, 403)
    taking = {"vehicles": [{"id": str(other), "fleet": "Acme Vans"}], "update": True}
    robot.post("vehicle-batches", taking, 409)
    for fleet in ("Rival", None, " "):
        assert robot("PATCH", "vehicles/a", {"fleet": fleet}).status_code == 403
    assert robot("GET", "vehicles?fleet=Rival").status_code == 403
    assert Fleet.objects.count() == 1 and Vehicle.objects.filter(fleet=None).get() == other


def test_no_authoritys_port_has_the_api(scene, api):
    headers = {"Authorization": f"Bearer {api().secret}"}
    for listener in ("ltca/ltca-north", "ltca-public/ltca-north", "ltca-etsi/ltca-north", "ra/ra"):
        client = Client(headers=headers, **{"secmace.listener": listener})
        for path in ("ltca-north/vehicles", "docs"):
            assert client.get(f"/api/v1/{path}").status_code == 404


@pytest.mark.parametrize("id", ["wvw 1", "a/b/revoke", "Müller?#%"])
def test_a_vehicle_is_registered_enrolled_read_and_evicted(scene, api, id):
    robot, path = api(), f"vehicles/{quote(registry.normalise_id(id), safe='')}"
    unit = enrol(scene.world, robot.post("vehicles", {"id": id}, 201)["enrolment_token"])
    assert robot.post("vehicles", {"id": id}, 409)["code"] == "conflict"
    assert robot.get(path)["enrolment"] == "valid"
    assert robot.post(f"{path}/revoke", WHY)["revocation"]["reason"] == "because"
    with pytest.raises(Refusal, match="revoked"):
        unit.ticket("pca-north")


def test_a_batch_is_all_or_none_and_changes_others_only_on_request(scene, api):
    robot = api()
    robot.post("vehicles", {"id": "007", "description": "Old", "fleet": "Vans"}, 201)
    batch = {"vehicles": [{"id": "007", "description": "New"}, {"id": "7"}, {"id": "S", **KEY}]}
    bad = {"vehicles": [*batch["vehicles"], {"id": "s"}]}
    assert "vehicles[3]: S is listed twice" in robot.post("vehicle-batches", bad, 400)["detail"]
    robot.post("vehicle-batches", {**batch, "dry_run": True, "update": True})
    assert Vehicle.objects.get().description == "Old"
    old, new, station = robot.post("vehicle-batches", batch, 201)["vehicles"]
    assert (old["outcome"], station["enrolment_token"]) == ("differs", None)
    assert enrol(scene.world, new["enrolment_token"]).ltc and CanonicalKey.objects.get()
    again = robot.post("vehicle-batches", {**batch, "update": True})["vehicles"]
    assert [each["outcome"] for each in again] == ["updated", "unchanged", "unchanged"]
    assert [robot.get("vehicles/007")[name] for name in ("description", "fleet")] == ["New", "Vans"]
    assert robot.post("vehicles/S/replace", WHY)["enrolment_token"]
    assert not CanonicalKey.objects.exists()


def test_bad_input_gets_a_problem_that_names_the_cause(api):
    robot = api()
    for method, path, body, status, cause in (
        ("POST", "vehicles", {}, 400, "`id`"),
        ("POST", "vehicles", {"id": "A", "flet": "x"}, 400, "`flet`"),
        ("POST", "vehicles", {"id": "A\0"}, 400, "control character"),
        ("POST", "vehicles", {"id": "A", "fleet": "x", "canonical_key": "zz"}, 400, "key"),
        ("POST", "vehicles", b"[" * 9000, 400, "nests deeper"),
        ("POST", "vehicles", b" " * 2**21, 413, "at most"),
        ("POST", "vehicle-batches", {"vehicles": [{"id": "A"}] * 1001}, 400, "limit of 1000"),
        ("POST", "vehicle-batches?dry_run=true", {"vehicles": [{"id": "A"}]}, 400, "no query"),
        ("GET", "vehicles?status=gone", None, 400, "status"),
        ("GET", "vehicles?cursor=1", None, 400, "cursor"),
        ("GET", "vehicles?limit=1&limit=2", None, 400, "twice"),
        ("GET", "vehicles/", None, 404, "/api/v1/docs"),
        ("DELETE", "vehicles/A", None, 405, "method"),
    ):
        response = robot(method, path, body)
        assert (response.status_code, response["Content-Type"]) == (
            status,
            "application/problem+json",
        )
        assert cause in json.loads(response.content)["detail"]
    assert not Vehicle.objects.exists() and not Fleet.objects.exists()


@pytest.mark.parametrize("query", ["status=active", "enrolment=ending&days=2"])
def test_cursors_visit_every_vehicle_once(scene, api, query):
    north, now, robot = scene.world.authority("ltca-north").pk, scene.world.now, api()
    Vehicle.objects.bulk_create(
        Vehicle(authority_id=north, identifier=f"C{n}", registered_at=0, ltc_end=now + DAY - n % 3)
        for n in range(20)
    )
    seen, address = [], f"vehicles?{query}&limit=5"
    while address:
        page = robot.get(address)
        seen, address = seen + [each["id"] for each in page["results"]], page["next"]
        Vehicle.objects.filter(identifier=seen[0]).delete()  # which would shift an offset
    assert sorted(seen) == sorted(f"C{n}" for n in range(20))


def test_a_program_files_and_follows_a_case_that_a_person_approves(scene, api):
    world, robot = scene.world, api("ra-analyst", "ra")
    suspect = scene.report().suspect.hex()
    [report] = robot.get(f"reports?suspect={suspect}&dismissed=false")["results"]
    assert base64.b64decode(report["message"]) == scene.message
    assert robot.get(f"reports?since={world.now + 1}")["results"] == []
    filed = robot.post("cases", {"evidence": report["message"], "action": "evict", **WHY}, 201)
    assert (filed["state"], filed["filed_by"]) == ("filed", "token:robot0")
    for verb in ("approve", "identity"):
        robot.post(f"cases/{filed['id']}/{verb}", None, 404)
    cases.approve(
        world.authority("ra"), world.operator("bob", "ra-approver"), Case.objects.get(), world.now
    )
    world.run_tasks("run_cases")
    [done] = robot.get("cases?state=done")["results"]
    assert [hop["ik_matches"] for hop in done["hops"]] == [True, True]
    assert scene.vehicle.record.identifier not in str(done)


def test_a_repeat_acts_once_and_no_table_holds_a_secret(scene, api):
    robot, body = api(), {"id": "A"}
    robot.post("vehicles", {"id": ""}, 400, key="k")
    first, entries = robot.post("vehicles", body, 201, key="k"), AuditEntry.objects.count()
    again = robot("POST", "vehicles", b'{ "id" : "A" }', '"k"')
    assert (again.status_code, again.json(), again["Idempotent-Replayed"]) == (201, first, "true")
    assert AuditEntry.objects.count() == entries
    robot.post("vehicles", {"id": "B"}, 422, key="k")
    api().post("vehicles", body, 409, key="k")
    robot.post("vehicles", body, 400, key="x" * 256)
    everything = repr(list(tables.dump(apps)))
    assert "robot0" in everything
    assert robot.secret[8:] not in everything and first["enrolment_token"][6:] not in everything

    replaced = robot.post("vehicles/A/replace", WHY, key="r")
    unit = enrol(scene.world, replaced["enrolment_token"])
    assert robot.post("vehicles/A/replace", WHY, key="r") == replaced
    assert unit.ticket("pca-north")  # so the repeat has not revoked the new unit
    assert robot.post("vehicles", body, 201, key="k")["enrolment_token"] is None
    scene.world.wait(kept_answers.KEPT_FOR + 1)
    robot.post("vehicles", {"id": "B"}, 201, key="k")
    assert KeptAnswer.objects.count() == 1


def test_a_repeat_renews_a_token_that_has_expired(scene, api):
    robot, batch = api(), {"vehicles": [{"id": "A"}, {"id": "B"}], "token_hours": 1}
    first = robot.post("vehicle-batches", batch, 201, key="k")["vehicles"]
    enrol(scene.world, first[0]["enrolment_token"])
    scene.world.wait(3600)
    second, third = (robot.post("vehicle-batches", batch, 201, key="k")["vehicles"] for _ in "12")
    assert second == third and second[0] == first[0] and EnrolmentToken.objects.count() == 2
    assert enrol(scene.world, second[1]["enrolment_token"]).ltc


def test_a_token_ends_by_expiry_by_revocation_and_with_its_makers_role(scene, api):
    def refusal(caller):
        response = caller("GET", "vehicles")
        assert (response.status_code, response["WWW-Authenticate"]) == (401, "Bearer")
        return response.json()["detail"]

    world, form = scene.world, {"name": "Line-1", "rights": "ltca-north"}
    made = Caller(secret_in(scene.north.post("/service-tokens/add/", form)))
    shell = Caller(secmace("service_token", "add", "b", "ltca-operator", "ltca-north")["token"])
    brief = api(life=60)
    for caller in (made, shell, brief):
        caller.get("vehicles")
    assert made.secret not in scene.north.get("/service-tokens/").text
    assert "is taken" in text_of(scene.north.post("/service-tokens/add/", form))
    assert "valid choice" in text_of(scene.fleet_operator.post("/service-tokens/add/", form))
    assert "line-1" not in text_of(scene.fleet_operator.get("/service-tokens/"))
    assert "token:" not in str(secmace("operator", "list")) + scene.root.get("/operators/").text
    world.wait(60)
    assert "expired" in refusal(brief)
    world.jump(-3600)
    assert "expired" in refusal(brief)
    secmace("service_token", "revoke", "b")
    assert "revoked" in refusal(shell)
    north = (
        User.objects.get(username="north"),
        OperatorRole.LTCA_OPERATOR,
        world.authority("ltca-north"),
    )
    accounts.grant(*north, "test", world.now, scene.fleet)
    assert "lost that role" in refusal(made)


def test_no_token_has_a_role_that_stays_with_people(world):
    for role in ("ra-approver", "ra-identity-viewer", "auditor"):
        with pytest.raises(CommandError, match="stays with people"):
            secmace("service_token", "add", "x", role, "ra")


def test_a_full_disk_stops_changes_and_no_reading(scene, api):
    robot, vehicle = api(), scene.world.register()[0]

    def full(execute, sql, *rest):
        if sql.startswith(("INSERT", "UPDATE")):
            raise OperationalError("database or disk is full")
        return execute(sql, *rest)

    with connection.execute_wrapper(full):
        assert robot.get(f"vehicles/{vehicle}")["status"] == "active"
        robot.post(f"vehicles/{vehicle}/suspend", WHY, 503, key="k")
    assert robot.post(f"vehicles/{vehicle}/suspend", WHY, key="k")["status"] == "suspended"
