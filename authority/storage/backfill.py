"""For migrations: filling in the shard key of rows that are already there."""

from typing import Any

from django.db.models import Max, Min
from tqdm import tqdm

from authority.constraints import SHARD_OF_IK
from authority.fields import shard_of
from authority.storage.transactions import atomic

IDS_AT_ONCE = 10_000


def shard_of_ik(editor: Any) -> str:
    """As SQL."""
    if editor.connection.vendor == "postgresql":
        return SHARD_OF_IK
    editor.connection.ensure_connection()
    editor.connection.connection.create_function("shard_of", 1, shard_of)
    return "shard_of(ik)"


def fill_shards(editor: Any, model: Any, expression: str, by: str = "id") -> None:
    """Each step commits, so an interrupted migration goes on from the first row without one."""
    database, table = editor.connection, model._meta.db_table
    left = model.objects.using(database.alias).filter(shard=None)
    first, last = left.aggregate(first=Min(by), last=Max(by)).values()
    if first is None:
        return
    sql = f"UPDATE {table} SET shard = {expression} WHERE {by} >= %s AND {by} < %s"
    title = f"Migrating {model._meta.verbose_name_plural}"
    for start in tqdm(range(first, last + 1, IDS_AT_ONCE), title, unit=" steps", disable=None):
        with atomic(using=database.alias), database.cursor() as cursor:
            cursor.execute(sql, [start, start + IDS_AT_ONCE])
