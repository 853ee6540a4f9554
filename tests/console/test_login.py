import base64

import pytest
from django.core.management import call_command
from django_otp.oath import totp

from authority import logins
from authority.models import AuditEntry
from tests.console.scene import browser, secret_in, text_of
from tests.support.world import PASSWORD


@pytest.fixture
def ann(empty_world):
    return empty_world.operator("ann")


def log_in(code="", password=PASSWORD, name="ann"):
    client = browser()
    return client, client.post("/login/", {"username": name, "password": password, "code": code})


def is_inside(client):
    return client.get("/").status_code == 200


def enrol(client):
    key = base64.b32decode(secret_in(client.get("/enrol/"), "totp-key"))
    client.post("/enrol/", {"code": totp(key)})
    return key


def logged(action):
    return list(AuditEntry.objects.filter(action=action).values_list("subject", "detail"))


def test_the_first_login_opens_nothing_until_a_device_is_enrolled(ann):
    client, response = log_in()
    assert response.url == "/enrol/" and "<svg" in client.get("/enrol/").text
    assert "code is wrong" in text_of(client.post("/enrol/", {"code": "abc"}))
    assert not is_inside(client) and not logins.has_device(ann)
    enrol(client)
    assert is_inside(client)
    assert logged("login") == [("ann", "password only")] and logged("totp-enrolled")


def test_later_logins_need_a_code_that_works_once(empty_world, ann):
    key = enrol(log_in()[0])
    empty_world.wait(60)
    code = f"{totp(key):06}"
    assert is_inside(log_in(f"{code[:3]} {code[3:]}")[0])
    for attempt in (code, ""):
        client, response = log_in(attempt)
        assert text_of(response) == text_of(log_in(password="wrong")[1])
        assert client.get("/enrol/").url == "/login/" and not is_inside(client)


def test_a_second_browser_cannot_enrol_another_device(ann):
    late = log_in()[0]
    key = base64.b32decode(secret_in(late.get("/enrol/"), "totp-key"))
    enrol(log_in()[0])
    assert late.post("/enrol/", {"code": totp(key)}).url == "/login/"
    assert not is_inside(late)


@pytest.mark.parametrize("wrong", [{"password": "guess"}, {"code": "abc"}])
def test_five_failures_lock_the_name_for_a_quarter_of_an_hour(empty_world, ann, wrong):
    key = enrol(log_in()[0])
    assert [log_in(**wrong)[1].status_code for _ in range(5)] == [200] * 4 + [429]
    empty_world.wait(14 * 60)
    client, response = log_in(totp(key))
    assert "Wait 15 minutes" in text_of(response) and not is_inside(client)
    assert logged("login-failed") == [("ann", f"wrong {next(iter(wrong))}")] * 5
    assert logged("locked-out") == [("ann", "after 5 failures")]
    empty_world.operator("bob")
    assert log_in(name="bob")[1].url == "/enrol/"
    empty_world.wait(61)
    assert is_inside(log_in(totp(key))[0])


def test_a_locked_operator_is_unlocked_from_the_shell(empty_world, ann):
    for _ in range(5):
        log_in(password="guess")
    assert logins.locked_names() == {"ann"}
    call_command("operator", "unlock", "ann")
    assert log_in()[1].url == "/enrol/"


def test_a_reset_ends_open_sessions_and_only_a_new_login_can_enrol(ann):
    lost = log_in()[0]
    enrol(lost)
    call_command("operator", "reset-totp", "ann")
    assert not is_inside(lost) and lost.get("/enrol/").url == "/login/"
    client = log_in()[0]
    enrol(client)
    assert is_inside(client) and not is_inside(lost)


def test_a_password_typed_as_a_name_stays_out_of_the_log(ann):
    log_in(name=PASSWORD)
    assert logged("login-failed") == [("", "no such operator")]


def test_a_superuser_adds_an_operator_and_can_shut_them_out(scene):
    password = secret_in(scene.root.post("/operators/add/", {"username": "ann"}))
    client = log_in(password=password)[0]
    enrol(client)
    assert "no role yet" in text_of(client.get("/"))
    page = f"/operators/{client.session['_auth_user_id']}/"
    scene.root.post(page, {"ra": ["ra-analyst", "auditor"]})
    assert client.get("/ra/cases/").status_code == 200
    scene.root.post(page, {"ra": ["auditor"]})
    assert client.get("/ra/cases/").status_code == 403
    scene.root.post(f"{page}disable/")
    assert not is_inside(client)
    own = f"/operators/{scene.root.session['_auth_user_id']}/disable/"
    assert "cannot disable yourself" in text_of(scene.root.post(own))
