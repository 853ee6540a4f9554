"""Records made by real vehicles, archived by the real code, and weighed."""

from collections import Counter
from contextlib import suppress

from django.db import connection
from django.db.models import Max, Model

from authority import clock
from authority.models import Archived, Authority, ClockState
from authority.node import current_node
from authority.node.configuration import reconfigure
from authority.storage.shards import sharded_models
from evaluation.bench.probes.vehicles import TimingTransport, new_vehicle
from ltca import archive as ltca_archive
from ltca import resolving as ltca_resolving
from ltca.models import Ticket
from pca import archive as pca_archive
from pca import resolving as pca_resolving
from vpki.errors import Refusal
from vpki.formats.base import Pseudonym
from vpki.hashes import bound_target, pseudonym_ik, ticket_ik
from vpki.keys import decode_key, jws
from vpki.period import DAY, Period
from vpki.protocol.messages import TicketRequest
from vpki.x509.identity import Role

_SIZE = {
    "postgresql": "SELECT COALESCE(SUM(pg_total_relation_size(relid)), pg_total_relation_size(%s)) "
    "FROM pg_partition_tree(%s)",
    "sqlite": "SELECT SUM(pgsize) FROM dbstat JOIN sqlite_master USING (name) "
    "WHERE %s IN (tbl_name, name) AND tbl_name = %s",
}


class Records:
    def __init__(self) -> None:
        self._held: dict[str, list[Pseudonym]] = {}  # by the vehicle

    def issue(self, vehicles: int, tickets: int) -> tuple[int, int]:
        policy, transport = current_node().authority("ltca").entry.policy_at(0), TimingTransport()
        length = tickets * policy.refill_interval
        start = policy.cell(clock.now()).end + DAY // 12
        if start % DAY + length > DAY:  # a second partition's empty pages would count
            start += -start % DAY
        trip = Period(start, start + length)
        for vehicle in (new_vehicle(transport) for _ in range(vehicles)):
            self._held[vehicle.vehicle_id] = vehicle.fetch(trip)
        return Ticket.objects.count(), sum(map(len, self._held.values()))

    def archive(self) -> None:
        archive_early()

    def read_back(self) -> int:
        """How many pseudonyms OCSP knows, and a case would trace to their own vehicle."""
        pca, good = current_node().authority("pca"), 0
        for vehicle, held in self._held.items():
            known = pca_resolving.look_up(pca, [each.serial for each in held])
            good += sum(each.serial in known and _holder_of(each) == vehicle for each in held)
        return good

    def size(self, archived: bool) -> dict[str, int]:
        return size([m for m in sharded_models() if issubclass(m, Archived) == archived])


def _holder_of(pseudonym: Pseudonym) -> str:
    """Empty unless the stored values give both IKs, and the vehicle's own request is there."""
    pca, ltca = current_node().authority("pca"), current_node().authority("ltca")
    with suppress(Refusal):
        batch, rnd, ik = pca_resolving.find_pseudonym(pca, pseudonym.encoded)
        ticket = ltca_resolving.find_ticket(ltca, batch.ticket)
        assert ticket.ltc and ticket.vehicle
        asked = jws.read(ticket.request, TicketRequest).verify(decode_key(ticket.ltc.public_key))
        if (
            ik == pseudonym_ik(ticket.ik, pseudonym.key, pseudonym.period, rnd)
            and ticket.ik == ticket_ik(ticket.ltc.certificate, ticket.period, ticket.rnd)
            and asked.target == bound_target(pca.id, batch.proof)
            and "salt" in batch.opening(pseudonym.key)
        ):
            return ticket.vehicle.identifier
    return ""


def archive_early() -> None:
    """All that there is, as if it had ended. The node then goes on as if no time had passed."""
    later = Ticket.objects.aggregate(last=Max("end"))["last"] + DAY
    counted = clock.now().known.watermark
    ClockState.objects.update(watermark=later)
    for local in current_node().authorities(Role.LTCA):
        sum(ltca_archive.move_ended(local, later))
    for local in current_node().authorities(Role.PCA):
        sum(pca_archive.move_ended(local, later))
    ClockState.objects.update(watermark=counted)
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
