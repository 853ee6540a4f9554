import time
from typing import Any

import django.db.models.deletion
import msgspec
from django.db import migrations, models

import authority.fields
from vpki.formats.registry import FORMATS


def note_starts(apps: Any, editor: Any) -> None:
    """Without its start, a pseudonym is listed in every interval until it expires."""
    revocations, pseudonyms = (
        apps.get_model(name).objects.using(editor.connection.alias)
        for name in ("authority.Revocation", "pca.Pseudonym")
    )
    unexpired = revocations.filter(expires__gt=int(time.time()), starts=0).values("serial")
    rows = pseudonyms.filter(serial__in=unexpired).values_list(
        "key_id", "serial", "position", "batch__packed", "key__authority__profile"
    )
    for key_id, serial, position, packed, profile in rows.iterator(100):
        certificate, _ = msgspec.msgpack.decode(packed[1:])[position]
        start = FORMATS[profile.get("format", "x509")].read(certificate).period.start
        revocations.filter(key_id=key_id, serial=serial).update(starts=start)


class Migration(migrations.Migration):
    dependencies = [
        ("authority", "0002_revocation_starts"),
        ("pca", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="CrlHead",
            fields=[
                (
                    "authority",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.PROTECT,
                        primary_key=True,
                        related_name="+",
                        serialize=False,
                        to="authority.authority",
                    ),
                ),
                ("number", models.BigIntegerField()),
                ("this_update", models.BigIntegerField()),
                ("progress", models.TextField()),
                ("jws", models.TextField()),
            ],
        ),
        migrations.CreateModel(
            name="CrlPiece",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=32)),
                ("retired_at", models.BigIntegerField(null=True)),
                ("body", authority.fields.BytesField()),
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
                    models.UniqueConstraint(fields=("authority", "name"), name="one_piece")
                ],
            },
        ),
        migrations.RunPython(note_starts, migrations.RunPython.noop),
    ]
