from django.db import migrations, models

import authority.fields

# An exchange of its own ticket stood for one that an LTCA had recovered after a restore.
FILL = """
    INSERT INTO ltca_listedticket (authority_id, "end", ik)
    SELECT authority_id, "end", ik FROM ltca_ticket WHERE revoked_at IS NOT NULL
    UNION SELECT authority_id, "end", ik FROM ltca_exchange
    JOIN authority_authority own ON own.id = authority_id AND own.identifier = issuer
"""


class Migration(migrations.Migration):
    dependencies = [("ltca", "0004_shards_and_archive")]

    operations = [
        migrations.CreateModel(
            name="ListedTicket",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "authority",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=models.PROTECT,
                        related_name="+",
                        to="authority.authority",
                    ),
                ),
                ("end", models.BigIntegerField()),
                ("ik", authority.fields.BytesField()),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(fields=("authority", "end", "ik"), name="listed_once")
                ]
            },
        ),
        migrations.RunSQL(FILL, migrations.RunSQL.noop),
        migrations.RemoveIndex(model_name="ticket", name="ticket_revoked"),
    ]
