from typing import Any

from django.db import migrations, models
from django.db.migrations.exceptions import IrreversibleError

from authority.storage import partitions


def join_the_days(apps: Any, editor: Any) -> None:
    partitions.join(editor, apps.get_model("pca", "ArchivedSerial"))


def keep_them_joined(_: Any, editor: Any) -> None:
    if editor.connection.vendor == "postgresql":  # SQLite's table was always one
        raise IrreversibleError("The archived serials cannot be split by day again.")


class Migration(migrations.Migration):
    copies = ("pca_archivedserial",)
    remark = "Older replicas can then neither begin nor delete a day of a PCA's archive."

    dependencies = [("pca", "0005_shards_and_archive")]

    operations = [
        migrations.RunPython(join_the_days, keep_them_joined),
        migrations.AddIndex(
            model_name="archivedserial",
            index=models.Index(fields=["part"], name="archived_serial_by_day"),
        ),
    ]
