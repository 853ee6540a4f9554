"""What the provider says later, or fails to say."""

import time

import pytest
from django.db import OperationalError, connection
from werkzeug.wrappers import Response

from authority import clock
from authority.console import sign_on
from authority.models import AuditEntry, Provider, ProviderAccount
from authority.sign_on import https, rechecking
from authority.sign_on.client import Client
from operations.backups import recovering
from tests.console.scene import browser, text_of
from tests.fleet.calling import Caller
from tests.sign_on.office import is_inside, roles
from tests.support.world import PASSWORD


@pytest.fixture
def ann(office):
    """Her session, and a function that says whether her service token works."""
    office.provider.rotates = True
    client = office.sign_on("ann", "registry", "analysts")
    caller = Caller.make(office.world, by="sso:ann")
    assert caller("GET", "vehicles").status_code == 200
    return client, lambda: caller("GET", "vehicles").status_code == 200


def refreshes(provider):
    return sum("refresh_token" in each.form for each in provider.seen)


def test_someone_who_stays_is_asked_about_once_a_minute_and_keeps_everything(office, ann):
    entries = AuditEntry.objects.count()
    assert [office.recheck(after) for after in (10, 50, 10, 890, 890)] == [""] * 5
    assert refreshes(office.provider) == 3 and AuditEntry.objects.count() == entries
    assert is_inside(ann[0]) and ann[1]()


def test_removal_ends_the_session_and_the_tokens_do_not_come_back(office, ann):
    client, token_works = ann
    office.provider.remove("ann")
    assert office.recheck() == ""
    assert not is_inside(client) and not token_works() and roles("sso:ann") == []
    assert "invalid_grant" in AuditEntry.objects.get(action="sign-on-ended").detail
    office.sign_on("ann", "registry")
    assert not is_inside(client) and not token_works()


def test_a_refusal_with_no_body_as_glewlwyd_gives_it_is_a_removal_too(office, ann):
    office.provider.broken["/oauth2/token"] = Response(status=400)
    assert office.recheck() == ""
    assert not is_inside(ann[0]) and not ann[1]()


def test_roles_and_fleets_follow_the_groups(office, ann):
    client, token_works = ann
    for groups, held in (
        (["buses", "vans"], "ltca-operator at ltca-north for Vans"),
        (["buses"], "ltca-operator at ltca-north for Buses"),
        (["vans", "registry"], "ltca-operator at ltca-north"),
    ):
        office.provider.person("ann", *groups)
        office.recheck()
        assert roles("sso:ann") == [held] and token_works() == ("registry" in groups)
        assert client.get("/ra/cases/").status_code == 403
    office.provider.person("ann")
    office.recheck()
    assert not is_inside(client) and not token_works()


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (Response(status=503), "status 503"),
        (Response("<html>"), "no JSON object"),
        (Response(status=302, headers={"Location": "/"}), "status 302"),
        (Response(b" " * 2**21), "more than"),
    ],
)
def test_an_outage_stops_them_after_the_grace_and_destroys_nothing(office, ann, answer, cause):
    (client, token_works), office.provider.fault = ann, answer
    assert cause in office.recheck() and cause in office.recheck(10)
    assert is_inside(client) and token_works()
    office.world.wait(831)  # and no task runs
    assert not token_works() and "has not confirmed" in text_of(client.get("/", follow=True))
    assert "A local account can still log in" in text_of(browser().get("/sign-on/"))
    office.world.operator("local")
    assert browser().post("/login/", {"username": "local", "password": PASSWORD}).url == "/enrol/"
    office.provider.fault = None
    assert office.recheck() == "" and is_inside(client) and token_works()


def test_removal_during_an_outage_is_learnt_when_it_ends(office, ann):
    office.provider.fault = Response(status=503)
    office.provider.remove("ann")
    office.recheck(901)
    office.provider.fault = None
    office.recheck()
    assert not is_inside(ann[0]) and not ann[1]() and roles("sso:ann") == []


def test_a_wrong_client_secret_removes_nobody(office, ann, settings):
    office.provider.rewrite, settings.SECMACE_SIGN_ON_SECRET = {}, "wrong"
    assert "invalid_client" in office.recheck()
    assert is_inside(ann[0]) and ann[1]()


def test_a_rotated_token_is_kept_even_if_the_rest_of_the_check_fails(office, ann):
    office.provider.rewrite["/userinfo"] = lambda _: {}
    assert "another subject" in office.recheck()
    office.provider.rewrite = {}
    assert office.recheck() == "" and ann[1]()


def test_a_provider_that_trickles_meets_the_deadline(office, ann, monkeypatch):
    monkeypatch.setattr(https, "SECONDS", 0.3)
    office.provider.fault = Response(time.sleep(0.05) or b" " for _ in range(200))
    began = time.monotonic()
    assert "did not answer within 0.3 s" in office.recheck()
    assert time.monotonic() - began < 5


def test_logins_that_wait_for_the_provider_take_two_threads_at_most(office):
    with sign_on._CALLERS, sign_on._CALLERS:
        assert "other logins are waiting" in text_of(browser().get("/sign-on/")).lower()
    assert not office.provider.seen and browser().get("/sign-on/").status_code == 302


def test_of_two_replicas_one_spends_the_refresh_token(office):
    client = office.sign_on("ann", "analysts")
    office.world.wait(60)
    for account in [ProviderAccount.objects.get() for _ in range(2)]:
        rechecking._recheck(Client(Provider.objects.get()), account)
    assert refreshes(office.provider) == 1 and is_inside(client)


def test_a_full_disk_spends_no_refresh_token(office, ann):
    def full(execute, sql, *rest):
        if sql.startswith("UPDATE"):
            raise OperationalError("database or disk is full")
        return execute(sql, *rest)

    office.world.wait(60)
    with connection.execute_wrapper(full), pytest.raises(OperationalError):
        rechecking.recheck_all(Provider.objects.get(), clock.now())
    assert refreshes(office.provider) == 0


def test_a_confirmation_from_a_clock_that_was_ahead_does_not_last(office, ann):
    office.world.jump(86_400)
    assert office.recheck(0) == ""
    office.world.jump(-86_400)
    assert not ann[1]()
    assert office.recheck() == "" and ann[1]()


def test_a_closed_node_lets_nobody_sign_on_and_asks_nothing(office, ann):
    client = browser()
    back = office.way_back(client, "ann")
    recovering.begin(office.world.now, "shell:x", clock.now())
    office.provider.remove("ann")
    office.provider.seen.clear()
    for path in ("/sign-on/", back):
        assert "secmace reopen" in text_of(client.get(path))
    assert office.recheck() == "" and not office.provider.seen
    recovering.reopen("shell:x", clock.now())
    office.recheck(10)
    assert not ann[1]() and roles("sso:ann") == []


def test_a_clock_that_is_behind_does_not_stop_the_grace_from_running_out(office, ann):
    office.provider.fault = Response(status=503)
    office.world.jump(-86_400)
    office.world.jump(901)  # time passes, which the node does not count while its clock is behind
    assert not ann[1]()
    office.provider.fault = None
    assert office.recheck(0) == "" and ann[1]()
