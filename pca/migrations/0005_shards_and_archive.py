from importlib import import_module

import django.db.models.deletion
from django.db import migrations, models

import authority.constraints
import authority.fields
from authority.storage.partitions import CreatePartitioned

fill = import_module("pca.migrations.0004_fill_shard_keys").fill


class Migration(migrations.Migration):
    dependencies = [
        ("authority", "0007_archive"),
        ("pca", "0004_fill_shard_keys"),
    ]

    operations = [
        # Again, for what a process of the old release has issued since.
        migrations.RunPython(fill, migrations.RunPython.noop),
        CreatePartitioned(
            name="ArchivedBatch",
            fields=[
                ("part", models.IntegerField()),
                ("shard", models.IntegerField()),
                (
                    "pk",
                    models.CompositePrimaryKey(
                        "part",
                        "shard",
                        blank=True,
                        editable=False,
                        primary_key=True,
                        serialize=False,
                    ),
                ),
                ("end", models.BigIntegerField()),
                ("record", authority.fields.BytesField()),
            ],
        ),
        CreatePartitioned(
            name="ArchivedSerial",
            fields=[
                ("part", models.IntegerField()),
                ("shard", models.IntegerField()),
                (
                    "pk",
                    models.CompositePrimaryKey(
                        "part",
                        "head",
                        blank=True,
                        editable=False,
                        primary_key=True,
                        serialize=False,
                    ),
                ),
                ("head", models.BigIntegerField()),
            ],
        ),
        migrations.RemoveConstraint(
            model_name="batch",
            name="pca_spent_once",
        ),
        migrations.RemoveIndex(
            model_name="batch",
            name="pca_spent_by_end",
        ),
        migrations.AlterField(
            model_name="batch",
            name="shard",
            field=authority.fields.ShardField(),
        ),
        migrations.AlterField(
            model_name="pseudonym",
            name="shard",
            field=authority.fields.ShardField(),
        ),
        migrations.AlterField(
            model_name="batch",
            name="authority",
            field=models.ForeignKey(
                db_constraint=False,
                db_index=False,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="authority.authority",
            ),
        ),
        migrations.AddIndex(
            model_name="batch",
            index=models.Index(
                fields=["authority", "issuer", "end", "ik"], name="pca_spent_by_end"
            ),
        ),
        migrations.AddConstraint(
            model_name="batch",
            constraint=models.UniqueConstraint(
                fields=("authority", "issuer", "ik", "shard"), name="pca_spent_once"
            ),
        ),
        migrations.AddConstraint(
            model_name="batch",
            constraint=authority.constraints.ShardInPrimaryKey(column="id", name="pca_batch_pkey"),
        ),
        migrations.AddConstraint(
            model_name="batch",
            constraint=authority.constraints.ShardFollowsIk(name="pca_shard_follows_ik"),
        ),
        migrations.AddConstraint(
            model_name="pseudonym",
            constraint=authority.constraints.ShardInPrimaryKey(
                column="serial", name="pca_pseudonym_pkey"
            ),
        ),
        migrations.AddIndex(
            model_name="archivedbatch",
            index=models.Index(fields=["shard"], name="archived_batch_by_key"),
        ),
        migrations.AddIndex(
            model_name="archivedserial",
            index=models.Index(fields=["head"], name="archived_serial_by_head"),
        ),
    ]
