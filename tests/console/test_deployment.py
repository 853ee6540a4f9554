"""How a request reaches the console, and the settings around it."""

import os
import subprocess
import sys

import pytest
from django.core.checks import run_checks
from django.core.management import CommandError, call_command
from django.http import HttpResponse
from django.test import Client

from authority.admission.proxies import own_address
from authority.console.arrival import by_arrival
from operations.configuration import environment
from tests.console.scene import browser
from tests.support.world import PASSWORD
from vpki.errors import SecmaceError

LOOPBACK = {"host": "127.0.0.1:8000", "https": False, "SERVER_NAME": "127.0.0.1"}


@pytest.fixture
def demo(empty_world, settings):
    settings.SECMACE_DEMO, settings.SECURE_SSL_REDIRECT = True, False
    empty_world.operator("ann")


def test_the_default_settings_pass_the_deployment_checks(tmp_path):
    command = [sys.executable, "-m", "secmace_site", "check", "--deploy", "--fail-level", "DEBUG"]
    settings = {**os.environ, "SECMACE_HOME": str(tmp_path / "home")}
    result = subprocess.run(command, env=settings, capture_output=True, text=True)
    assert "no issues (0 silenced)" in result.stdout, result.stderr


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"MIDDLEWARE": ["django.middleware.common.CommonMiddleware"]}, "E001"),
        ({"SECMACE_DEMO": True, "CSRF_TRUSTED_ORIGINS": ["https://pki.test"]}, "E002"),
        ({"SECMACE_DEMO": True}, "E003"),
        ({"SECMACE_HOME": "/"}, "W001"),
    ],
)
def test_an_unsafe_deployment_is_named(settings, changes, expected):
    def found():
        return {m.id for m in run_checks(tags=["security"], include_deployment_checks=True)}

    assert f"secmace.{expected}" not in found()
    for name, value in changes.items():
        setattr(settings, name, value)
    assert f"secmace.{expected}" in found()


def test_origins_are_https_and_written_as_browsers_write_them(monkeypatch):
    monkeypatch.setenv("ORIGINS", "https://PKI.test:443/, https://b.test:8443")
    assert environment.origins("ORIGINS") == ["https://pki.test", "https://b.test:8443"]
    monkeypatch.setenv("ORIGINS", "http://pki.test")
    with pytest.raises(SecmaceError, match="ORIGINS"):
        environment.origins("ORIGINS")


def test_an_authoritys_port_has_no_console_and_none_of_its_headers(world):
    vehicle = Client(**{"secmace.listener": "ltca/ltca-north"})
    for path in ("/login/", "/static/console/frame.css", "/ltca-north/vehicles/"):
        assert vehicle.get(path).status_code == 404
    response = vehicle.get("/v1/directory")
    assert response.status_code == 200 and not response.cookies
    assert "X-Frame-Options" not in response
    assert browser().get("/v1/directory").status_code == 404


def test_pages_carry_a_strict_policy_and_secure_cookies(empty_world):
    response = browser().get("/login/")
    policy = response["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
    assert "max-age=31536000" in response["Strict-Transport-Security"]
    assert response.cookies["csrftoken"]["secure"] and "no-store" in response["Cache-Control"]


def test_plain_http_is_for_loopback_only_and_other_names_are_refused(empty_world):
    assert browser(https=False).get("/login/").url == "https://testserver/login/"
    assert "SECMACE_CONSOLE_ORIGINS" in browser("elsewhere.test").get("/login/").text
    response = browser(**LOOPBACK).get("/login/")
    assert response.status_code == 200 and "Strict-Transport-Security" not in response


@pytest.mark.parametrize(
    ("origin", "status"),
    [("http://127.0.0.1:8000", 302), ("http://127.0.0.1:80001", 403), ("https://a.test", 403)],
)
def test_a_form_on_loopback_is_accepted_from_its_own_origin_only(empty_world, origin, status):
    empty_world.operator("ann")
    client = browser(**LOOPBACK, enforce_csrf_checks=True)
    token = client.get("/login/").cookies["csrftoken-8000"].value
    form = {"username": "ann", "password": PASSWORD, "csrfmiddlewaretoken": token}
    assert client.post("/login/", form, HTTP_ORIGIN=origin).status_code == status


def test_the_demo_takes_a_password_alone_and_keeps_each_ports_session_apart(demo):
    client = browser(**LOOPBACK)
    assert client.post("/login/", {"username": "ann", "password": PASSWORD}).url == "/"
    assert client.get("/").status_code == 200
    assert client.get("/", HTTP_HOST="127.0.0.1:8001").status_code == 302
    assert client.get("/").status_code == 200


@pytest.mark.parametrize(
    "arrival",
    [{"SERVER_NAME": "0.0.0.0"}, {"REMOTE_ADDR": "192.0.2.1"}, {"HTTP_X_FORWARDED_FOR": "::1"}],
)
def test_the_demo_answers_nothing_that_is_not_loopback_from_end_to_end(demo, arrival):
    assert browser(**LOOPBACK).get("/login/", **arrival).status_code == 403


def test_the_demo_does_not_start_on_another_address(demo):
    with pytest.raises(CommandError, match="loopback"):
        call_command("serve", "--console", "console.test:8000")


@pytest.mark.parametrize(
    ("headers", "origin"),
    [
        ({"host": "127.0.0.1:8000"}, "a.test"),
        ({"host": "b.test"}, "b.test:8443"),
        ({"host": "a.test:8443"}, "a.test:8443"),
        ({"host": "a.test", "x-forwarded-port": "8443"}, "a.test:8443"),
        ({"host": "localhost", "x-forwarded-host": "b.test:8443, inner"}, "b.test:8443"),
        ({"host": "localhost", "forwarded": 'proto=https;host="b.test:8443"'}, "b.test:8443"),
        ({"host": "a.test", "x-forwarded-host": "elsewhere.test"}, "a.test"),
    ],
)
def test_behind_a_proxy_the_console_is_at_one_of_its_origins(rf, settings, headers, origin):
    settings.CSRF_TRUSTED_ORIGINS = [
        f"https://{x}" for x in ("a.test", "a.test:8443", "b.test:8443")
    ]
    settings.ALLOWED_HOSTS = ["a.test", "b.test", "localhost", "127.0.0.1"]
    request = rf.get("/", headers={**headers, "x-forwarded-proto": "https"})
    answer = by_arrival(lambda request: HttpResponse(own_address(request)))(request)
    assert answer.text == f"https://{origin}"
