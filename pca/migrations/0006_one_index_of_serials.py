from typing import Any

from django.db import migrations, models

from authority.storage import partitions


def join_the_days(apps: Any, editor: Any) -> None:
    partitions.join(editor, apps.get_model("pca", "ArchivedSerial"))


class Migration(migrations.Migration):
    dependencies = [("pca", "0005_shards_and_archive")]

    operations = [
        migrations.RunPython(join_the_days),
        migrations.AddIndex(
            model_name="archivedserial",
            index=models.Index(fields=["part"], name="archived_serial_by_day"),
        ),
    ]
