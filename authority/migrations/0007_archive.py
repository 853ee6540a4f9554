import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("authority", "0006_moving_and_awaited_peers"),
    ]

    operations = [
        migrations.AddField(
            model_name="authority",
            name="archived_before",
            field=models.BigIntegerField(default=0),
        ),
        migrations.CreateModel(
            name="ArchivePartition",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("issuer", models.CharField(max_length=32)),
                ("until", models.BigIntegerField()),
                ("purged_until", models.BigIntegerField(default=0)),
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
                        fields=("authority", "until", "issuer"), name="one_partition_a_day"
                    )
                ],
            },
        ),
    ]
