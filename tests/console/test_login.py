import base64

import pytest
from django.contrib.auth.models import User
from django.contrib.sessions.models import Session
from django.core.management import call_command
from django_otp.oath import totp

from authority.models import AuditEntry
from authority.operators import logins
from operations.backups import recovering
from ra.models import Case
from tests.console.scene import browser, logged_in, secret_in, text_of
from tests.support.tables import tables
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
    return list(
        AuditEntry.objects.filter(action=action).order_by("pk").values_list("subject", "detail")
    )


def test_the_first_login_opens_nothing_until_a_device_is_enrolled(ann):
    client, response = log_in()
    assert response.url == "/enrol/" and "<svg" in client.get("/enrol/").text
    assert "code is wrong" in text_of(client.post("/enrol/", {"code": "abc"}))
    assert not is_inside(client) and not logins.has_device(ann)
    enrol(client)
    assert is_inside(client)
    assert logged("login") == [("ann", "password only")] and logged("totp-enrolled")


def test_an_authenticators_secret_is_nowhere_in_the_database(ann):
    key = enrol(log_in()[0])
    stored = repr([tables(""), [each.get_decoded() for each in Session.objects.all()]])
    assert "authenticator" in stored
    assert not [form for form in (key.hex(), base64.b32encode(key).decode()) if form in stored]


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


def test_the_log_does_not_blame_the_password_of_a_disabled_operator(ann):
    User.objects.update(is_active=False)
    log_in()
    assert logged("login-failed") == [("ann", "the operator is disabled")]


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


def test_enabling_an_operator_again_revives_none_of_their_sessions(empty_world, ann):
    client, other = logged_in(ann), logged_in(empty_world.operator("bob"))
    call_command("operator", "disable", "ann")
    call_command("operator", "enable", "ann")
    assert not is_inside(client) and is_inside(other)


def test_a_reset_also_ends_a_session_that_was_waiting_to_enrol(ann):
    waiting = log_in()[0]
    enrol(log_in()[0])
    call_command("operator", "reset-totp", "ann")
    assert waiting.get("/enrol/").status_code == 302


def test_a_superuser_who_resets_their_own_authenticator_is_logged_out(scene):
    own = f"/operators/{scene.root.session['_auth_user_id']}/reset-totp/"
    assert scene.root.post(own).status_code == 302 and not is_inside(scene.root)


def approve(client, page):
    """Whether the case is approved. The only other outcome allowed is the refusal under test."""
    response = client.post(f"{page}approve/")
    assert response.status_code == 302 or "had a hand in the password" in text_of(response)
    return Case.objects.get().state == "running"


@pytest.fixture
def roots_case(scene):
    form = {"text": scene.pseudonyms[0].encoded.hex(), "action": "evict", "reason": "because"}
    return scene.root.post("/ra/cases/file/", form).url


def first_login(name, password):
    client = log_in(name=name, password=password)[0]
    enrol(client)
    return client


def test_a_filer_who_reset_an_approver_cannot_decide_as_them(scene, roots_case):
    bob, other = scene.world.operator("bob", "ra-approver"), scene.as_(name="eve", superuser=True)
    page = f"/operators/{bob.pk}/"
    first_login("bob", PASSWORD)
    scene.root.post(f"{page}reset-totp/")
    assert not approve(first_login("bob", PASSWORD), roots_case)

    password = secret_in(scene.root.post(f"{page}password/"))
    other.post(f"{page}reset-totp/")
    client = first_login("bob", password)
    change = {"old_password": password, "new_password1": PASSWORD, "new_password2": PASSWORD}
    assert client.post("/password/", change).status_code == 302
    assert not approve(client, roots_case)
    assert "had a hand" in text_of(client.post(f"{roots_case}reject/", {"reason": "no"}))

    password = secret_in(other.post(f"{page}password/"))
    bob.refresh_from_db()
    assert not approve(logged_in(bob), roots_case)  # the device may still be the filer's
    call_command("operator", "reset-totp", "bob")
    assert approve(first_login("bob", password), roots_case)


def test_nor_as_an_operator_whom_they_added_directly_or_through_another(scene, roots_case):
    client = scene.root
    for name in ("second", "third"):
        added = client.post("/operators/add/", {"username": name, "superuser": "on"})
        client = first_login(name, secret_in(added))
        assert not approve(client, roots_case)


def test_a_name_that_is_stored_in_another_spelling_hides_no_maker(scene, roots_case):
    scene.root.post("/operators/add/", {"username": "\uff45ve", "superuser": "on"})  # a wide e
    assert not approve(logged_in(User.objects.get(username="eve")), roots_case)


def test_nobody_is_inside_a_node_that_has_gone_back_until_it_is_reopened(empty_world, ann):
    before = logged_in(ann)
    assert is_inside(before)
    recovering.begin(empty_world.now, "test", empty_world.now)
    meanwhile = logged_in(ann)
    assert not is_inside(meanwhile) and "secmace reopen" in text_of(log_in()[1])
    recovering.reopen("test", empty_world.now)
    assert is_inside(meanwhile)
    assert not is_inside(before)  # it may have been ended in the lost hours
