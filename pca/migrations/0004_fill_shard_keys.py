from typing import Any

from django.db import migrations

from authority.storage.backfill import fill_shards, shard_of_ik


def fill(apps: Any, editor: Any) -> None:
    fill_shards(editor, apps.get_model("pca", "Batch"), shard_of_ik(editor))
    of_batch = "COALESCE((SELECT shard FROM pca_batch WHERE id = batch_id), 0)"
    fill_shards(editor, apps.get_model("pca", "Pseudonym"), of_batch, by="batch_id")


class Migration(migrations.Migration):
    atomic = False  # so that it can be interrupted, and resumed

    dependencies = [("pca", "0003_shard_keys")]

    operations = [migrations.RunPython(fill, migrations.RunPython.noop)]
