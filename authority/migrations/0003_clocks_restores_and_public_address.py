import time
from typing import Any

import django.db.models.deletion
from django.db import migrations, models

import authority.fields


def start_the_mark(apps: Any, editor: Any) -> None:
    """From when the node last did something, since the clock may be wrong at this very moment."""
    alias = editor.connection.alias
    last = [
        apps.get_model("authority", name).objects.using(alias).aggregate(last=models.Max("time"))
        for name in ("AuditEntry", "Heartbeat")
    ]
    if times := [each["last"] for each in last if each["last"]]:
        mark = min(max(times), int(time.time()))
        marks = apps.get_model("authority", "ClockMark").objects.using(alias)
        marks.create(pk=1, mark=mark, floor=mark, seen=mark)


class Migration(migrations.Migration):
    dependencies = [
        ("authority", "0002_revocation_starts"),
        ("otp_totp", "0003_add_timestamps"),
    ]

    operations = [
        migrations.CreateModel(
            name="ClockMark",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("mark", models.BigIntegerField()),
                ("floor", models.BigIntegerField()),
                ("seen", models.BigIntegerField()),
                ("jumped_at", models.BigIntegerField(default=0)),
                ("jumped_by", models.BigIntegerField(default=0)),
            ],
        ),
        migrations.CreateModel(
            name="PeerCopy",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("peer", models.CharField(max_length=32)),
                ("path", models.CharField(max_length=100)),
                ("epoch", models.CharField(blank=True, max_length=32)),
                ("version", models.CharField(max_length=100)),
                ("document", authority.fields.BytesField()),
            ],
        ),
        migrations.CreateModel(
            name="Recovery",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("restored_at", models.BigIntegerField()),
                ("backup_taken_at", models.BigIntegerField()),
                ("recovered_until", models.BigIntegerField(default=0)),
                ("answered", models.JSONField(default=list)),
                ("lost_keys", models.JSONField(default=list)),
                ("abandoned", models.BooleanField(default=False)),
            ],
        ),
        migrations.CreateModel(
            name="SealedDevice",
            fields=[],
            options={
                "proxy": True,
                "indexes": [],
                "constraints": [],
            },
            bases=("otp_totp.totpdevice",),
        ),
        migrations.AddField(
            model_name="authority",
            name="epoch",
            field=models.CharField(blank=True, max_length=32),
        ),
        migrations.AddField(
            model_name="authority",
            name="public_url",
            field=models.CharField(blank=True, max_length=300),
        ),
        migrations.AddField(
            model_name="heartbeat",
            name="celery_time",
            field=models.BigIntegerField(default=0),
        ),
        migrations.AddIndex(
            model_name="revocation",
            index=models.Index(fields=["revoked_at"], name="revocation_by_date"),
        ),
        migrations.AddConstraint(
            model_name="peercopy",
            constraint=models.UniqueConstraint(
                fields=("peer", "path", "epoch"), name="copied_once"
            ),
        ),
        migrations.AddField(
            model_name="recovery",
            name="authority",
            field=models.OneToOneField(
                on_delete=django.db.models.deletion.PROTECT,
                related_name="recovery",
                to="authority.authority",
            ),
        ),
        migrations.RunPython(start_the_mark, migrations.RunPython.noop),
    ]
