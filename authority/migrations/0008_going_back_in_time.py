from typing import Any

import django.db.models.deletion
from django.apps.registry import Apps
from django.db import migrations, models
from django.db.backends.base.schema import BaseDatabaseSchemaEditor


def carry_over(apps: Apps, editor: BaseDatabaseSchemaEditor) -> None:
    """Until now, only the audit log said when a change was scheduled."""

    def rows(model: str) -> Any:
        return apps.get_model("authority", model).objects.using(editor.connection.alias)

    def last_time(**match: str) -> int:
        return rows("AuditEntry").filter(**match).values_list("time", flat=True).last() or 0

    for key in rows("AuthorityKey").filter(active_from__gt=0):
        title = f"key {key.generation} of {key.authority.name},"
        key.scheduled_at = last_time(action="installed", detail__startswith=title)
        key.save()
    for change in rows("PolicyChange").filter(since__gt=0):
        change.scheduled_at = last_time(action="policy-changed", subject=change.domain.name)
        change.save()
    for recovery in rows("Recovery").filter(authority__refuses_before__gt=0):
        authority = recovery.authority
        lost = {"since": recovery.backup_taken_at, "until": recovery.restored_at}
        authority.lost_records = [{**lost, "valid_until": authority.refuses_before}]
        authority.save()


class Migration(migrations.Migration):
    dependencies = [
        ("authority", "0007_archive"),
    ]

    operations = [
        migrations.AddField(
            model_name="authority",
            name="hold_origin",
            field=models.BigIntegerField(null=True),
        ),
        migrations.AddField(
            model_name="authority",
            name="lost_records",
            field=models.JSONField(db_default=[], default=list),
        ),
        migrations.AddField(
            model_name="authoritykey",
            name="scheduled_at",
            field=models.BigIntegerField(db_default=0, default=0),
        ),
        migrations.AddField(
            model_name="clockmark",
            name="peers_ahead",
            field=models.BigIntegerField(db_default=0, default=0),
        ),
        migrations.AddField(
            model_name="clockmark",
            name="peers_dispute",
            field=models.TextField(db_default="", default=""),
        ),
        migrations.AddField(
            model_name="clockmark",
            name="peers_heard_at",
            field=models.BigIntegerField(db_default=0, default=0),
        ),
        migrations.AddField(
            model_name="clockmark",
            name="skipped",
            field=models.BigIntegerField(db_default=0, default=0),
        ),
        migrations.AddField(
            model_name="clockmark",
            name="skipped_at",
            field=models.BigIntegerField(db_default=0, default=0),
        ),
        migrations.AddField(
            model_name="clockmark",
            name="settled",
            field=models.BigIntegerField(null=True),
        ),
        migrations.AddField(
            model_name="nodestate",
            name="closed",
            field=models.BooleanField(db_default=False, default=False),
        ),
        migrations.AddField(
            model_name="policychange",
            name="scheduled_at",
            field=models.BigIntegerField(db_default=0, default=0),
        ),
        migrations.AddField(
            model_name="recovery",
            name="entry",
            field=models.TextField(db_default="", default=""),
        ),
        migrations.AddField(
            model_name="recovery",
            name="resumed_sequence",
            field=models.BigIntegerField(db_default=0, default=0),
        ),
        migrations.AlterField(
            model_name="revocation",
            name="reason",
            field=models.PositiveSmallIntegerField(
                choices=[
                    (0, "Unspecified"),
                    (1, "Key Compromise"),
                    (2, "Ca Compromise"),
                    (3, "Affiliation Changed"),
                    (4, "Superseded"),
                    (5, "Cessation Of Operation"),
                    (9, "Privilege Withdrawn"),
                ],
                default=0,
            ),
        ),
        migrations.CreateModel(
            name="PeerContact",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("peer", models.CharField(max_length=32)),
                ("serial", models.BigIntegerField(default=0)),
                ("unanswered", models.TextField(default="")),
                ("agreed_at", models.BigIntegerField()),
                ("epoch", models.CharField(default="", max_length=32)),
                ("checked", models.BooleanField(default=False)),
                (
                    "authority",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="authority.authority",
                    ),
                ),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(fields=("authority", "peer"), name="one_contact")
                ],
            },
        ),
        migrations.RunPython(carry_over, migrations.RunPython.noop),
    ]
