from importlib import import_module

import django.db.models.deletion
import django.db.models.expressions
from django.db import migrations, models

import authority.constraints
import authority.fields
from authority.storage.partitions import CreatePartitioned

fill = import_module("ltca.migrations.0003_fill_shard_keys").fill


class Migration(migrations.Migration):
    dependencies = [
        ("authority", "0007_archive"),
        ("ltca", "0003_fill_shard_keys"),
    ]

    operations = [
        # Again, for what a process of the old release has issued since.
        migrations.RunPython(fill, migrations.RunPython.noop),
        CreatePartitioned(
            name="ArchivedTicket",
            fields=[
                ("part", models.IntegerField()),
                ("shard", models.IntegerField()),
                (
                    "pk",
                    models.CompositePrimaryKey(
                        "part", "key", blank=True, editable=False, primary_key=True, serialize=False
                    ),
                ),
                ("key", models.BigIntegerField()),
                ("end", models.BigIntegerField()),
                ("record", authority.fields.BytesField()),
            ],
        ),
        migrations.RemoveConstraint(
            model_name="exchange",
            name="ltca_spent_once",
        ),
        migrations.RemoveConstraint(
            model_name="ticket",
            name="one_identity_at_a_time",
        ),
        migrations.RemoveConstraint(
            model_name="ticket",
            name="one_visitor_at_a_time",
        ),
        migrations.RemoveIndex(
            model_name="exchange",
            name="ltca_spent_by_end",
        ),
        migrations.RemoveIndex(
            model_name="ticket",
            name="ticket_by_end",
        ),
        migrations.AlterField(
            model_name="exchange",
            name="shard",
            field=authority.fields.ShardField(),
        ),
        migrations.AlterField(
            model_name="ticket",
            name="shard",
            field=authority.fields.ShardField(),
        ),
        migrations.AlterField(
            model_name="exchange",
            name="authority",
            field=models.ForeignKey(
                db_constraint=False,
                db_index=False,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="authority.authority",
            ),
        ),
        migrations.AlterField(
            model_name="ticket",
            name="authority",
            field=models.ForeignKey(
                db_constraint=False,
                db_index=False,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="authority.authority",
            ),
        ),
        migrations.AlterField(
            model_name="ticket",
            name="exchange",
            field=models.ForeignKey(
                db_constraint=False,
                db_index=False,
                null=True,
                on_delete=django.db.models.deletion.CASCADE,
                related_name="+",
                to="ltca.exchange",
            ),
        ),
        migrations.AlterField(
            model_name="ticket",
            name="ik",
            field=authority.fields.BytesField(),
        ),
        migrations.AlterField(
            model_name="ticket",
            name="ltc",
            field=models.ForeignKey(
                db_constraint=False,
                db_index=False,
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="+",
                to="vehicles.ltc",
            ),
        ),
        migrations.AlterField(
            model_name="ticket",
            name="vehicle",
            field=models.ForeignKey(
                db_constraint=False,
                db_index=False,
                null=True,
                on_delete=django.db.models.deletion.PROTECT,
                related_name="tickets",
                to="vehicles.vehicle",
            ),
        ),
        migrations.AddIndex(
            model_name="exchange",
            index=models.Index(
                fields=["authority", "issuer", "end", "ik"], name="ltca_spent_by_end"
            ),
        ),
        migrations.AddIndex(
            model_name="ticket",
            index=models.Index(fields=["authority", "end", "ik"], name="ticket_by_end"),
        ),
        migrations.AddConstraint(
            model_name="exchange",
            constraint=models.UniqueConstraint(
                fields=("authority", "issuer", "ik", "shard"), name="ltca_spent_once"
            ),
        ),
        migrations.AddConstraint(
            model_name="exchange",
            constraint=authority.constraints.ShardInPrimaryKey(
                column="id", name="ltca_exchange_pkey"
            ),
        ),
        migrations.AddConstraint(
            model_name="exchange",
            constraint=authority.constraints.ShardFollowsIk(name="ltca_shard_follows_ik"),
        ),
        migrations.AddConstraint(
            model_name="ticket",
            constraint=authority.constraints.NoOverlapInShard(
                holder="vehicle_id", name="one_identity_at_a_time"
            ),
        ),
        migrations.AddConstraint(
            model_name="ticket",
            constraint=authority.constraints.NoOverlapInShard(
                holder="exchange_id", name="one_visitor_at_a_time"
            ),
        ),
        migrations.AddConstraint(
            model_name="ticket",
            constraint=authority.constraints.ShardInPrimaryKey(
                column="id", name="ltca_ticket_pkey"
            ),
        ),
        migrations.AddConstraint(
            model_name="ticket",
            constraint=models.CheckConstraint(
                condition=models.Q(
                    ("vehicle", None),
                    (
                        "shard",
                        django.db.models.expressions.CombinedExpression(
                            models.F("vehicle"), "&", models.Value(2147483647)
                        ),
                    ),
                    _connector="OR",
                ),
                name="shard_follows_vehicle",
            ),
        ),
        migrations.AddIndex(
            model_name="archivedticket",
            index=models.Index(fields=["key"], name="archived_ticket_by_key"),
        ),
        migrations.AddIndex(
            model_name="archivedticket",
            index=models.Index(fields=["shard"], name="archived_ticket_by_holder"),
        ),
    ]
