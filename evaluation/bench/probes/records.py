"""Records made by real vehicles, archived by the real code, and weighed."""

from collections import Counter

from django.db import connection
from django.db.models import Max, Model

from authority import clock
from authority.models import Archived, Authority, ClockMark
from authority.node import current_node
from authority.node.configuration import reconfigure
from authority.storage.shards import sharded_models
from evaluation.bench.probes.vehicles import TimingTransport, new_vehicle
from ltca import archive as ltca_archive
from ltca.models import Ticket
from pca import archive as pca_archive
from vpki.period import DAY, Period
from vpki.x509.identity import Role

_SIZE = {
    "postgresql": "SELECT COALESCE(SUM(pg_total_relation_size(relid)), pg_total_relation_size(%s)) "
    "FROM pg_partition_tree(%s)",
    "sqlite": "SELECT SUM(pgsize) FROM dbstat JOIN sqlite_master USING (name) "
    "WHERE %s IN (tbl_name, name) AND tbl_name = %s",
}


class Records:
    def issue(self, vehicles: int, tickets: int) -> tuple[int, int]:
        policy, transport = current_node().host("ltca").listing.policy_at(0), TimingTransport()
        length = tickets * policy.refill_interval
        start = policy.cell(clock.now()).end + DAY // 12
        if start % DAY + length > DAY:  # a second partition's empty pages would count
            start += -start % DAY
        trip = Period(start, start + length)
        issued = sum(len(new_vehicle(transport).fetch(trip)) for _ in range(vehicles))
        return Ticket.objects.count(), issued

    def archive(self) -> None:
        archive_early()

    def size(self, archived: bool) -> dict[str, int]:
        return size([m for m in sharded_models() if issubclass(m, Archived) == archived])


def archive_early() -> None:
    """All that there is, as if it had ended. The node then goes on as if no time had passed."""
    later = Ticket.objects.aggregate(last=Max("end"))["last"] + DAY
    counted = clock.now().known.floor
    ClockMark.objects.update(floor=later)
    for host in current_node().hosts(Role.LTCA):
        sum(ltca_archive.move_ended(host, later))
    for host in current_node().hosts(Role.PCA):
        sum(pca_archive.move_ended(host, later))
    ClockMark.objects.update(floor=counted)
    with reconfigure(clock.now()):
        Authority.objects.update(archived_before=0)
    assert not Ticket.objects.exists()


def size(models: list[type[Model]]) -> dict[str, int]:
    """In bytes, by app."""
    sizes: Counter[str] = Counter()
    with connection.cursor() as cursor:
        for model in models:
            table = model._meta.db_table
            if connection.vendor == "postgresql":
                cursor.execute(f"VACUUM ANALYZE {table}")  # which adds its own maps, in service too
            cursor.execute(_SIZE[connection.vendor], [table, table])
            sizes[model._meta.app_label] += int(cursor.fetchone()[0])
    return sizes
