"""Each action of the console happens once, and only as its page showed it."""

import json

import pytest
from django.db import transaction
from django.urls import resolve

from authority.console import once
from authority.models import AuditEntry, KeptAnswer
from tests.console.actions import TABLE, data_for
from tests.console.scene import hidden_in, secret_in, text_of
from vehicles import registry
from vehicles.models import Vehicle

ACTIONS = [row for row in TABLE if len(row) == 4]
# These have no page of their own that could be out of date.
BUTTONS = {"logout", "audit_export", "vehicle_export", "case_evidence", "crl_publish"}
CHANGE_NOTHING = BUTTONS - {"crl_publish"}
REGISTER, CAR = "/ltca-north/vehicles/register/", {"identifier": "CAR", "days": 1}


def name_of(path):
    return resolve(path.partition("?")[0]).url_name


def open_form(scene, path, data):
    """The hidden fields of the page from which `data` is sent."""
    client, name = scene.root, name_of(path)
    if name in BUTTONS:
        return hidden_in(client.get(REGISTER))
    if name == "fleet_import":
        preview = client.post(path.replace("run", "preview"), data_for(scene, data))
        preview.text = preview.json()["preview"]
        return hidden_in(client.get(REGISTER)) | hidden_in(preview)
    if name == "vehicle_list":
        return hidden_in(client.post(path, {**data_for(scene, data), "index": 0}))
    if name == "policy_page":
        return hidden_in(client.post(path, {k: v for k, v in data.items() if k != "confirmed"}))
    return hidden_in(client.get(path))


def send(scene, path, form):
    """The answer, and how many entries it left in the audit log."""
    for file in (value for value in form.values() if hasattr(value, "seek")):
        file.seek(0)
    before = AuditEntry.objects.count()
    response = scene.root.post(path, form)
    last_line = response.getvalue().splitlines()[-1:] if response.streaming else response.content
    answer = response.status_code, response.get("Location"), last_line
    return answer, AuditEntry.objects.count() - before


def each_action(scene, names, leave_out):
    """With its form as a browser would send it, a minute after it was drawn."""
    scene.root.get("/")
    for path, _, data, _ in ACTIONS:
        if name_of(path := path.format(**names)) not in leave_out:
            cookies = dict(scene.root.cookies.items())
            with transaction.atomic():
                form = data_for(scene, data) | open_form(scene, path, data)
                scene.world.wait(61)
                yield path, form
                transaction.set_rollback(True)
            scene.root.cookies.clear()
            scene.root.cookies.update(cookies)


def test_a_form_that_is_sent_again_gets_the_same_answer_and_does_nothing(scene, names):
    for path, form in each_action(scene, names, CHANGE_NOTHING):
        first, entries = send(scene, path, form)
        assert entries, (path, first)
        assert send(scene, path, form) == (first, 0), path


def test_a_form_whose_page_is_out_of_date_does_nothing_and_says_so(scene, names):
    for path, form in each_action(scene, names, BUTTONS):
        (shown,) = form["shown"]
        older = json.loads(shown) if shown.startswith("{") else None
        form["shown"] = json.dumps({**older, "lines": ["It was so."]}) if older else "another"
        (status, _, content), entries = send(scene, path, form)
        assert (status, entries) == (200, 0), path
        assert b"changed since" in (content if older else content[0]), path


def test_only_what_changes_nothing_may_be_repeated():
    views = {resolve(row[0].format_map(_Ones()).partition("?")[0]) for row in TABLE}
    repeatable = {each.url_name for each in views if getattr(each.func, "repeatable", False)}
    reads = {"audit_verify", "fleet_preview", "pseudonym_status"}
    assert repeatable == CHANGE_NOTHING | reads | {"fleet_import"}  # which sees to it itself


class _Ones(dict):
    def __missing__(self, _):
        return 1


def test_a_kept_secret_is_sealed_and_goes_to_nobody_else(scene):
    form = CAR | hidden_in(scene.north.get(REGISTER))
    token = secret_in(scene.north.post(REGISTER, form))
    assert token.encode() not in KeptAnswer.objects.get().sealed
    assert "already registered" in text_of(scene.root.post(REGISTER, form))
    assert secret_in(scene.north.post(REGISTER, form)) == token


def test_a_repeat_says_once_what_the_first_answer_said(scene):
    path = "/ltca-north/fleets/add/"
    form = {"name": "Vans"} | hidden_in(scene.north.get(path))
    for read in (True, False):
        scene.north.post(path, form, follow=read)
        page = scene.north.post(path, form, follow=True)
        assert page.text.count("Added the fleet Vans.") == 1


def test_a_refused_form_can_be_sent_again_once_the_cause_is_gone(scene):
    twin = scene.world.register(vehicle_id="CAR")[0]
    form = CAR | hidden_in(scene.north.get(REGISTER))
    assert "already registered" in text_of(scene.north.post(REGISTER, form))
    Vehicle.objects.filter(pk=twin.pk).update(identifier="OTHER")
    assert secret_in(scene.north.post(REGISTER, form))


def test_a_form_that_ended_in_an_error_or_was_cut_off_does_not_act_again(scene, monkeypatch):
    form = CAR | hidden_in(scene.north.get(REGISTER))
    with monkeypatch.context() as patch, pytest.raises(RuntimeError):
        patch.setattr(registry, "issue_token", _fail)
        scene.north.post(REGISTER, form)
    assert "ended in an error" in text_of(scene.north.post(REGISTER, form))
    KeptAnswer.objects.update(sealed=b"")  # as a killed worker leaves it
    monkeypatch.setattr(once, "PATIENCE", 0)
    assert "has not ended" in text_of(scene.north.post(REGISTER, form))
    assert not Vehicle.objects.exists()


def _fail(*_):
    raise RuntimeError
