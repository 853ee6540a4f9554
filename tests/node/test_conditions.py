"""Each kind of trouble shows alike in `status`, on the dashboard and in the metrics."""

import json

import pytest
from django.core.management import call_command

from authority.issuance import restore_hold
from authority.node import timekeeping
from secmace_site.monitoring.state import State
from tests.console.scene import Scene, text_of
from vpki.period import DAY


def hold(world, request):
    restore_hold.set_hold(world.host("pca-north"), world.now + 600, "restored", "test", world.now)


def jump(world, request):
    timekeeping.advance(world.now)
    world.jump(7200)
    timekeeping.advance(world.now)


def overdue_crl(world, request):
    world.wait(700)


def future_crl(world, request):
    world.jump(DAY)
    world.run_tasks("publish_crls")
    world.jump(-DAY)


def dead_redis(world, request):
    redis = request.getfixturevalue("redis_server")
    request.getfixturevalue("settings").REDIS_URL = redis.url
    redis.stop()


def unreachable_peer(world, request):
    world.transport.down.add("ltca-north")
    world.run_tasks("follow_evictions")


def old_backup(world, request):
    world.wait(2 * DAY)


@pytest.mark.parametrize(
    ("cause", "kind", "words"),
    [
        (hold, "hold", "pca-north was restored"),
        (jump, "clock-jump", "jumped forward by 2 h"),
        (overdue_crl, "crl-overdue", "is overdue: it expired"),
        (future_crl, "crl-future", "dated in the future"),
        (dead_redis, "redis", "Redis does not answer"),
        (unreachable_peer, "task", "connection refused"),
        (old_backup, "backup", "run `secmace backup`"),
    ],
)
def test_trouble_is_shown_with_its_cause(world, request, capsys, monkeypatch, cause, kind, words):
    monkeypatch.setattr("django.test.client.close_old_connections", lambda **_: None)
    monkeypatch.setattr(timekeeping, "_last", None)
    scene = Scene(world)

    def shown():
        call_command("status", "--json")
        listed = json.loads(capsys.readouterr().out)["conditions"]
        metric = next(m for m in State([]).collect() if m.name == "secmace_condition")
        operator = scene.as_(name=f"root{kind}{next(numbers)}", superuser=True)
        return [
            any(each["kind"] == kind and words in each["text"] for each in listed),
            words in text_of(operator.get("/")),
            any(each.value for each in metric.samples if each.labels["kind"] == kind),
        ]

    numbers = iter(range(2))
    world.run_tasks("publish_crls")
    assert shown() == [False] * 3
    cause(world, request)
    assert shown() == [True] * 3
