import pytest
from django.core.management import CommandError
from django.db import IntegrityError, connection, transaction

from authority import audit
from authority.models import AuditCheckpoint, AuditEntry, AuditHead, Heartbeat
from tests.revocation.probes import secmace


@pytest.fixture
def log(world):
    """A signed log, without the triggers that protect it."""
    world.run_tasks("checkpoint_audit_log")
    with connection.cursor() as cursor:
        for model in (AuditEntry, AuditCheckpoint):
            removal = model._meta.constraints[0].remove_sql(model, connection.schema_editor())
            for statement in removal.split("; "):
                cursor.execute(statement)
    return AuditEntry.objects


def rewrite(log, first, world):
    """Drop one entry, and chain the later ones again as if it had never been."""
    later = list(log.filter(pk__gt=first).order_by("pk"))
    cut(log, first)
    for e in later:
        audit.record(e.authority, e.actor, e.action, e.subject, e.detail, e.time)
    audit.record("", "test", "padding", "", "", world.now)


def cut(log, first):
    log.filter(pk__gte=first).delete()
    AuditCheckpoint.objects.all().delete()
    AuditHead.objects.update(sequence=first - 1, hash=log.get(pk=first - 1).hash)


def test_a_case_leaves_a_trail_that_does_not_link_the_pseudonym_to_the_vehicle(world):
    vehicle = world.vehicle(vehicle_id="VIN1")
    pseudonym, _ = (vehicle.pseudonyms("pca-north", vehicle.cell(n))[0] for n in (0, 1))
    before = AuditEntry.objects.count()
    case = world.run_case(pseudonym.encoded)
    trail = AuditEntry.objects.filter(pk__gt=before)
    assert "VIN1" not in str(list(trail.values_list("actor", "subject", "detail")))
    assert trail.get(action="vehicle-revoked").subject == f"case {case.uuid}"
    assert set(AuditEntry.objects.values_list("authority", "action")) >= {
        *(("ra", action) for action in ("case-filed", "case-approved", "case-finished")),
        *(("pca-north", action) for action in ("resolve-pseudonym", "eviction-followed")),
        *(("ltca-north", action) for action in ("resolve-ticket", "evict", "vehicle-revoked")),
    }
    assert pseudonym.serial.hex()[2:] not in str(list(AuditEntry.objects.values_list()))
    world.run_tasks("checkpoint_audit_log")
    count = AuditEntry.objects.count()
    assert secmace("verify_audit") == {"entries": count, "signed_up_to": count}


def test_the_database_refuses_to_change_the_log(world):
    world.run_tasks("checkpoint_audit_log")
    entries, checkpoints = AuditEntry.objects.all(), AuditCheckpoint.objects.all()
    for change in (lambda: entries.update(actor="x"), entries.delete, checkpoints.delete):
        with pytest.raises(IntegrityError), transaction.atomic():
            change()


def test_an_altered_or_removed_entry_is_found(log):
    for field in ("time", "authority", "actor", "action", "subject", "detail"):
        original = getattr(log.get(pk=5), field)
        log.filter(pk=5).update(**{field: 7})
        with pytest.raises(CommandError, match="entry 5 has been altered"):
            secmace("verify_audit")
        log.filter(pk=5).update(**{field: original})
    log.filter(pk=5).delete()
    with pytest.raises(CommandError, match="entry 5 has been removed"):
        secmace("verify_audit")


def test_a_log_cut_short_is_found_by_the_checkpoint_outside_the_database(log):
    last = log.count()
    cut(log, 5)
    with pytest.raises(CommandError, match=f"entries 5 to {last} have been removed"):
        secmace("verify_audit")


def test_a_rewritten_log_is_found_and_never_signed(world, log):
    signed = audit.checkpoint_file().read_bytes()
    rewrite(log, 5, world)
    world.run_tasks("checkpoint_audit_log")
    assert "rewritten" in Heartbeat.objects.get(pk="authority.tasks.checkpoint_audit_log").error
    assert audit.checkpoint_file().read_bytes() == signed
    with pytest.raises(CommandError, match="rewritten"):
        secmace("verify_audit")


def test_a_checkpoint_kept_elsewhere_exposes_someone_who_holds_the_whole_node(world, log):
    kept = audit.checkpoint_file().rename(world.folder / "kept.jws")
    rewrite(log, 5, world)
    world.run_tasks("checkpoint_audit_log")
    assert secmace("verify_audit")["signed_up_to"] == log.count()
    with pytest.raises(CommandError, match="rewritten"):
        secmace("verify_audit", kept)


def test_a_forged_checkpoint_is_found(log):
    token = AuditCheckpoint.objects.get().jws
    AuditCheckpoint.objects.update(jws=token.rpartition(".")[0] + "." + "A" * 86)
    with pytest.raises(CommandError, match="checkpoint is false"):
        secmace("verify_audit")
