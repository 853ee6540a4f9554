"""With --json, standard output has one object however a command ends."""

import json

import pytest
from django.db import InterfaceError, OperationalError

from authority.management.commands import status
from secmace_site.command_groups import own_commands
from vpki.errors import SecmaceError


@pytest.mark.parametrize(
    ("line", "exit_status", "cause", "code"),
    [
        ("create_domain north --json", 1, "north", "conflict"),
        ("--json create_domain north", 1, "north", "conflict"),
        ("create_domain --json", 2, "required", None),
        ("operator --json", 2, "required", None),
        ("operator grant ann king ra --json", 2, "invalid choice", None),
        ("statsu --json", 2, "did you mean `status`", None),
        ("help nothing --json", 2, "no command 'nothing'", None),
        ("createsuperuser --json", 1, "audited", None),
        ("plan missing.csv --json", 1, "missing.csv", None),
        ("replay x.csv --speed fast --json", 2, "not a speed", None),
        ("migrate nothing --json", 1, "nothing", None),
        ("migrate --nothing --json", 2, "unrecognized", None),
    ],
)
def test_a_failure_is_one_object_and_one_line(secmace, line, exit_status, cause, code):
    outcome = secmace.run(line)
    failure = json.loads(outcome.out)
    assert (outcome.status, failure) == (exit_status, {"error": failure["error"], "code": code})
    assert cause in failure["error"] and outcome.err == f"error: {failure['error']}\n"


def test_every_command_refuses_an_unknown_option_in_json(secmace):
    for name in own_commands():
        outcome = secmace.run(f"{name} --no-such-option --json")
        assert (outcome.status, set(json.loads(outcome.out))) == (2, {"error", "code"}), name


@pytest.mark.parametrize(
    ("error", "exit_status", "text"),
    [
        (OperationalError("disk is full\nrow"), 1, "the database failed: disk is full"),
        (InterfaceError("closed"), 1, "the database failed: closed"),
        (KeyError("x"), 1, "unexpected KeyError: 'x'"),
        (SystemExit(3), 3, "`status` ended with status 3"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_so_is_whatever_a_command_raises(secmace, monkeypatch, error, exit_status, text):
    def fail(*_):
        raise error

    monkeypatch.setattr(status.Command, "run", fail)
    outcome = secmace.run("status --json")
    assert (outcome.status, json.loads(outcome.out)) == (exit_status, {"error": text, "code": None})
    assert ("Traceback" in outcome.err) == isinstance(error, KeyError)
    assert secmace.run("status").out == ""


def test_figures_and_the_failure_after_them_share_the_object(secmace, monkeypatch):
    def replay(_):
        print(json.dumps({"failures": 2}, indent=2))
        raise SecmaceError("2 of 9 requests failed")

    monkeypatch.setattr("evaluation.replay.command.run", replay)
    outcome = secmace.run("replay trace.csv --json")
    expected = {"failures": 2, "error": "2 of 9 requests failed", "code": None}
    assert (outcome.status, json.loads(outcome.out)) == (1, expected)


def test_djangos_commands_take_it_too(secmace):
    assert "no issues" in secmace("check")["output"]


def test_after_two_dashes_it_is_an_argument(secmace):
    outcome = secmace.run("install -- --json")
    assert (outcome.status, outcome.out) == (1, "") and "--json" in outcome.err
