"""What the files of a PCA and of an LTCA hold, in the order in which it was written."""

from django.db import connection

from authority.fields import shard_of
from evaluation.bench.probes.records import archive_early
from ltca.models import Ticket
from pca.models import Batch

# What a database notes of a row besides its columns: its place, and its transaction.
_ORDERS = {
    "sqlite": {"place": "rowid"},
    "postgresql": {"place": "tableoid, ctid", "transaction": "xmin::text::bigint, cmin::text::int"},
}


class Curious:
    def batches(self) -> list[tuple[int, str]]:
        return list(Batch.objects.order_by("pk").values_list("pk", "ticket"))

    def tickets(self) -> list[tuple[int, str]]:
        own = Ticket.objects.filter(vehicle__isnull=False).order_by("pk")
        return list(own.values_list("pk", "vehicle__identifier"))

    def archive(self) -> dict[str, list[str]]:
        """Archives everything. Returns the spent tickets in each order that is then left."""
        batches = list(Batch.objects.values_list("ik", "ticket"))
        by_shard = {shard_of(ik): ticket for ik, ticket in batches}
        by_key = {int.from_bytes(ik[:8], signed=True): ticket for ik, ticket in batches}
        archive_early()
        orders = {}
        with connection.cursor() as cursor:
            for role, table, key, tickets in (
                ("pca", "pca_archivedbatch", "shard", by_shard),
                ("ltca", "ltca_archivedticket", "key", by_key),
            ):
                for name, order in _ORDERS[connection.vendor].items():
                    cursor.execute(f"SELECT {key} FROM {table} ORDER BY {order}, random()")
                    found = [tickets[value] for (value,) in cursor.fetchall() if value in tickets]
                    orders[f"{role}_by_{name}"] = found
        return orders
