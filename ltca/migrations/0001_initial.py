import django.db.models.deletion
from django.db import migrations, models

import authority.constraints
import authority.fields


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("authority", "0001_initial"),
        ("vehicles", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="ObeyedEviction",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("digest", authority.fields.BytesField(unique=True)),
            ],
        ),
        migrations.CreateModel(
            name="Exchange",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("issuer", models.CharField(max_length=32)),
                ("ik", authority.fields.BytesField()),
                ("end", models.BigIntegerField()),
                ("revoked_at", models.BigIntegerField(null=True)),
                ("ticket", models.TextField(default="")),
                ("target_rnd", authority.fields.BytesField(default=b"")),
                ("request_digest", authority.fields.BytesField(default=b"")),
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
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="Ticket",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("end", models.BigIntegerField()),
                ("ik", authority.fields.BytesField(unique=True)),
                ("rnd", authority.fields.BytesField()),
                ("target", authority.fields.BytesField()),
                ("start", models.BigIntegerField()),
                ("jws", models.TextField()),
                ("revoked_at", models.BigIntegerField(null=True)),
                ("request", models.TextField(default="")),
                (
                    "authority",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="authority.authority",
                    ),
                ),
                (
                    "exchange",
                    models.ForeignKey(
                        db_index=False,
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="tickets",
                        to="ltca.exchange",
                    ),
                ),
                (
                    "ltc",
                    models.ForeignKey(
                        db_index=False,
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="vehicles.ltc",
                    ),
                ),
                (
                    "vehicle",
                    models.ForeignKey(
                        db_index=False,
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="tickets",
                        to="vehicles.vehicle",
                    ),
                ),
            ],
        ),
        migrations.AddIndex(
            model_name="exchange",
            index=models.Index(fields=["authority", "issuer", "end"], name="ltca_spent_by_end"),
        ),
        migrations.AddIndex(
            model_name="exchange",
            index=models.Index(
                condition=models.Q(("revoked_at__isnull", False)),
                fields=["authority", "issuer", "end"],
                name="ltca_spent_revoked",
            ),
        ),
        migrations.AddConstraint(
            model_name="exchange",
            constraint=models.UniqueConstraint(
                fields=("authority", "issuer", "ik"), name="ltca_spent_once"
            ),
        ),
        migrations.AddIndex(
            model_name="ticket",
            index=models.Index(fields=["vehicle", "end"], name="ticket_by_vehicle"),
        ),
        migrations.AddIndex(
            model_name="ticket",
            index=models.Index(
                condition=models.Q(("exchange__isnull", False)),
                fields=["exchange", "end"],
                name="ticket_by_exchange",
            ),
        ),
        migrations.AddIndex(
            model_name="ticket",
            index=models.Index(fields=["authority", "end"], name="ticket_by_end"),
        ),
        migrations.AddIndex(
            model_name="ticket",
            index=models.Index(
                condition=models.Q(("revoked_at__isnull", False)),
                fields=["authority", "end"],
                name="ticket_revoked",
            ),
        ),
        migrations.AddConstraint(
            model_name="ticket",
            constraint=authority.constraints.NoOverlap(
                holder="vehicle_id", name="one_identity_at_a_time"
            ),
        ),
        migrations.AddConstraint(
            model_name="ticket",
            constraint=authority.constraints.NoOverlap(
                holder="exchange_id", name="one_visitor_at_a_time"
            ),
        ),
        migrations.AddConstraint(
            model_name="ticket",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    models.Q(
                        ("exchange", None), ("ltc__isnull", False), ("vehicle__isnull", False)
                    ),
                    models.Q(("exchange__isnull", False), ("ltc", None), ("vehicle", None)),
                    _connector="OR",
                ),
                name="ticket_has_one_origin",
            ),
        ),
        migrations.AddConstraint(
            model_name="ticket",
            constraint=models.CheckConstraint(
                condition=models.Q(("start__lt", models.F("end"))), name="ticket_is_not_empty"
            ),
        ),
    ]
