import django.db.models.deletion
from django.db import migrations, models

import authority.constraints
import authority.fields


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("authority", "0001_initial"),
    ]

    operations = [
        migrations.CreateModel(
            name="Batch",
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
                ("packed", authority.fields.BytesField(default=b"")),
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
            name="Pseudonym",
            fields=[
                ("serial", authority.fields.BytesField(primary_key=True, serialize=False)),
                ("position", models.SmallIntegerField()),
                ("end", models.BigIntegerField()),
                (
                    "batch",
                    models.ForeignKey(
                        db_constraint=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="pca.batch",
                    ),
                ),
                (
                    "key",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        on_delete=django.db.models.deletion.DO_NOTHING,
                        related_name="+",
                        to="authority.authoritykey",
                    ),
                ),
            ],
        ),
        migrations.AddIndex(
            model_name="batch",
            index=models.Index(fields=["authority", "issuer", "end"], name="pca_spent_by_end"),
        ),
        migrations.AddIndex(
            model_name="batch",
            index=models.Index(
                condition=models.Q(("revoked_at__isnull", False)),
                fields=["authority", "issuer", "end"],
                name="pca_spent_revoked",
            ),
        ),
        migrations.AddConstraint(
            model_name="batch",
            constraint=models.UniqueConstraint(
                fields=("authority", "issuer", "ik"), name="pca_spent_once"
            ),
        ),
        migrations.AddConstraint(
            model_name="batch",
            constraint=authority.constraints.QuickCompression(
                column="packed", name="batch_compression"
            ),
        ),
    ]
