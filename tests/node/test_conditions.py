"""Each kind of trouble shows alike in `status`, on the dashboard and in the metrics."""

import json
import shutil

import pytest
from django.core.management import call_command

from authority import audit
from authority.federation import peer_trust
from authority.issuance import freeze
from authority.models import AuditEntry, AuditHead
from authority.monitoring.conditions import conditions
from authority.node import timekeeping
from operations.metrics.state import State
from tests.console.scene import Scene, text_of
from tests.keys.rolling import roll
from vpki.period import DAY
from vpki.x509.identity import Role


def hold(world, request):
    freeze.set_freeze(world.authority("pca-north"), world.now + 600, "restored", "test", world.now)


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


def distrust(world, request):
    ltca = world.authority("ltca-north").entry
    peer_trust.withdraw_trust(world.authority("pca-north"), ltca, "test", world.now)


def newest_key_lost(world, request):
    (world.folder / "lost").mkdir(exist_ok=True)
    location = world.authority("pca-north").record.keys.latest("generation").location
    (request.getfixturevalue("settings").SECMACE_HOME / location).rename(world.folder / "lost/key")


def next_key_lost(world, request):
    roll(world, "pca-north")
    assert AuditEntry.objects.filter(action="installed").latest("pk").authority == "pca-north"
    newest_key_lost(world, request)


def certificates_ending(world, request):
    world.wait((5 * 365 - 30) * DAY)


def altered_audit_log(world, request):
    """Before the last checkpoint, where only a check of the whole log looks."""
    world.run_tasks("checkpoint_audit_log")
    real = audit._hash
    with pytest.MonkeyPatch.context() as patch, pytest.raises(audit.BrokenChain):
        patch.setattr(audit, "_hash", lambda e, before: real(e, before) if e.pk > 1 else b"")
        audit.verify_log()
    page = text_of(Scene(world).root.get("/audit/"))
    assert "entry 1 has been altered" in page and "intact" not in page


def full_disk(world, request):
    usage = shutil.disk_usage(world.folder)._replace(free=5 * 2**20)
    request.getfixturevalue("monkeypatch").setattr(shutil, "disk_usage", lambda _: usage)


@pytest.mark.parametrize(
    ("cause", "kind", "words"),
    [
        (hold, "hold", "pca-north was restored"),
        (jump, "clock-jump", "jumped forward by 2 h"),
        (overdue_crl, "crl-overdue", "is overdue: it expired"),
        (future_crl, "crl-future", "dated in the future"),
        (dead_redis, "redis", "Redis does not answer"),
        (unreachable_peer, "task", "connection refused"),
        (distrust, "trust", "pca-north does not trust it"),
        (newest_key_lost, "key", "Key 1 of pca-north is in use, and cannot sign"),
        (next_key_lost, "key", "Key 2 of pca-north takes over at"),
        (certificates_ending, "certificate", "certificate of ra expires in"),
        (altered_audit_log, "audit", "entry 1 has been altered"),
        (full_disk, "disk", "5 MB left"),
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


def test_a_kind_that_only_an_expired_pca_has_is_not_served(world):
    def said():
        return [each.text for each in conditions(world.now) if each.kind == "kind"]

    world.add_authority("pca-special", Role.PCA, "north", days=2)
    world.trust_each_other("ltca-north", "pca-special")
    call_command("kind", "set", "emergency", "--at", "ltca-north", "pca-special")
    assert not said()
    world.wait(3 * DAY)
    assert said() == ["No PCA of north serves stations of the kind emergency."]


def test_a_broken_audit_log_is_forgotten_only_when_all_of_it_passes(world):
    AuditHead.objects.update(fault="audit entry 1 has been altered")
    audit.verify_log(recent_only=True)
    with pytest.raises(audit.BrokenChain):
        audit.verify_log(["not a checkpoint"])
    assert audit.known_fault() == "audit entry 1 has been altered"
    audit.verify_log()
    assert not audit.known_fault()
