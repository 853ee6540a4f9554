import uuid

import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

import authority.fields


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("authority", "0001_initial"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Case",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("uuid", models.UUIDField(default=uuid.uuid4, unique=True)),
                (
                    "action",
                    models.CharField(
                        choices=[
                            ("revoke-pseudonyms", "Revoke the ticket's pseudonyms"),
                            ("identify", "Identify the vehicle"),
                            ("evict", "Identify and evict the vehicle"),
                        ],
                        max_length=20,
                    ),
                ),
                ("reason", models.TextField()),
                ("pseudonym", authority.fields.BytesField()),
                ("serial", authority.fields.BytesField(db_index=True)),
                ("message", authority.fields.BytesField(null=True)),
                ("filed_at", models.BigIntegerField()),
                ("decided_at", models.BigIntegerField(null=True)),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("filed", "Awaits approval"),
                            ("rejected", "Rejected"),
                            ("running", "Running"),
                            ("waiting", "Waiting"),
                            ("done", "Done"),
                            ("mismatch", "Evidence does not match"),
                            ("records-deleted", "Records deleted"),
                            ("failed", "Failed"),
                            ("cancelled", "Cancelled"),
                        ],
                        default="filed",
                        max_length=20,
                    ),
                ),
                ("note", models.TextField(blank=True)),
                ("attempts", models.IntegerField(default=0)),
                ("due", models.BigIntegerField(default=0)),
                ("revocation_asked_of", models.CharField(blank=True, max_length=63)),
                ("revocation", models.TextField(blank=True)),
                ("finished_at", models.BigIntegerField(null=True)),
                ("vehicle_id", models.CharField(blank=True, max_length=64)),
                ("vehicle_domain", models.CharField(blank=True, max_length=63)),
                ("evidence", models.TextField(blank=True)),
                (
                    "authority",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="cases",
                        to="authority.authority",
                    ),
                ),
                (
                    "decided_by",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "filed_by",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Hop",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("position", models.IntegerField()),
                ("authority_name", models.CharField(max_length=63)),
                ("role", models.CharField(max_length=4)),
                ("ik_matches", models.BooleanField()),
                ("time", models.BigIntegerField()),
                ("reply", models.TextField()),
                (
                    "case",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="hops",
                        to="ra.case",
                    ),
                ),
            ],
            options={
                "ordering": ["position"],
            },
        ),
        migrations.CreateModel(
            name="Report",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("suspect", authority.fields.BytesField()),
                ("reporter", authority.fields.BytesField()),
                ("message", authority.fields.BytesField()),
                ("reason", models.CharField(blank=True, max_length=500)),
                ("received_at", models.BigIntegerField()),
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
        ),
        migrations.AddIndex(
            model_name="case",
            index=models.Index(fields=["authority", "state", "due"], name="case_by_state"),
        ),
        migrations.AddConstraint(
            model_name="case",
            constraint=models.CheckConstraint(
                condition=models.Q(("decided_by", models.F("filed_by")), _negated=True),
                name="two_operators",
            ),
        ),
        migrations.AddConstraint(
            model_name="case",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    ("state__in", ["filed", "cancelled"]),
                    ("decided_by__isnull", False),
                    _connector="OR",
                ),
                name="no_case_runs_undecided",
            ),
        ),
        migrations.AddConstraint(
            model_name="hop",
            constraint=models.UniqueConstraint(fields=("case", "position"), name="one_hop_a_place"),
        ),
        migrations.AddIndex(
            model_name="report",
            index=models.Index(fields=["authority", "received_at"], name="report_by_time"),
        ),
        migrations.AddConstraint(
            model_name="report",
            constraint=models.UniqueConstraint(
                fields=("authority", "suspect", "reporter"), name="reported_once"
            ),
        ),
    ]
