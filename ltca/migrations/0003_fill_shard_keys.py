from typing import Any

from django.db import migrations

from authority.storage.backfill import fill_shards, shard_of_ik


def fill(apps: Any, editor: Any) -> None:
    fill_shards(editor, apps.get_model("ltca", "Exchange"), shard_of_ik(editor))
    of_exchange = "(SELECT shard FROM ltca_exchange WHERE id = exchange_id)"
    holder = f"COALESCE(vehicle_id & {2**31 - 1}, {of_exchange})"
    fill_shards(editor, apps.get_model("ltca", "Ticket"), holder)


class Migration(migrations.Migration):
    atomic = False  # so that it can be interrupted, and resumed

    dependencies = [("ltca", "0002_shard_keys")]

    operations = [migrations.RunPython(fill, migrations.RunPython.noop)]
