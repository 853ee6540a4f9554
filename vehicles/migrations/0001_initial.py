import django.db.models.deletion
from django.db import migrations, models

import authority.fields


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("authority", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Vehicle",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("identifier", models.CharField(max_length=64, verbose_name="vehicle id")),
                ("description", models.CharField(blank=True, max_length=1000)),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("active", "Active"),
                            ("suspended", "Suspended"),
                            ("revoked", "Revoked"),
                        ],
                        default="active",
                        max_length=10,
                    ),
                ),
                ("registered_at", models.BigIntegerField()),
                ("flagged_at", models.BigIntegerField(null=True)),
                ("flag_reason", models.CharField(blank=True, max_length=200)),
                (
                    "authority",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="vehicles",
                        to="authority.authority",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Ltc",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("serial", authority.fields.BytesField(unique=True)),
                ("fingerprint", authority.fields.BytesField(unique=True)),
                ("certificate", authority.fields.BytesField()),
                ("public_key", authority.fields.BytesField()),
                ("start", models.BigIntegerField()),
                ("end", models.BigIntegerField()),
                ("revoked_at", models.BigIntegerField(null=True)),
                (
                    "key",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="authority.authoritykey",
                    ),
                ),
                (
                    "renews",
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
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="ltcs",
                        to="vehicles.vehicle",
                    ),
                ),
            ],
            options={
                "verbose_name": "LTC",
            },
        ),
        migrations.CreateModel(
            name="EnrolmentToken",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("digest", authority.fields.BytesField(unique=True)),
                ("expires", models.BigIntegerField()),
                (
                    "ltc",
                    models.OneToOneField(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to="vehicles.ltc",
                    ),
                ),
                (
                    "vehicle",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="tokens",
                        to="vehicles.vehicle",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="CompromisedKey",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("public_key", authority.fields.BytesField()),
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
                    models.UniqueConstraint(
                        fields=("authority", "public_key"), name="compromised_once"
                    )
                ],
            },
        ),
        migrations.AddIndex(
            model_name="vehicle",
            index=models.Index(fields=["authority", "status", "id"], name="vehicle_by_status"),
        ),
        migrations.AddIndex(
            model_name="vehicle",
            index=models.Index(
                condition=models.Q(("flagged_at__isnull", False)),
                fields=["authority", "flagged_at"],
                name="flagged_vehicles",
            ),
        ),
        migrations.AddConstraint(
            model_name="vehicle",
            constraint=models.UniqueConstraint(
                fields=("authority", "identifier"), name="registered_once"
            ),
        ),
        migrations.AddConstraint(
            model_name="ltc",
            constraint=models.UniqueConstraint(
                fields=("renews", "public_key"), name="renewed_once"
            ),
        ),
    ]
