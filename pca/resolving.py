"""Protocol 4 at a PCA: the ticket that a pseudonym was issued for."""

from collections.abc import Sequence
from typing import Any

from django.db import OperationalError

from authority.node import LocalAuthority
from authority.node.retention import missing_record
from authority.storage import compiled_sql, worker_outages
from pca import archive
from pca.models import Batch, Pseudonym
from vpki.encoding import wire
from vpki.errors import Code, Refusal
from vpki.formats.registry import format_of
from vpki.protocol.stations import PartnerRequest


def find_pseudonym(local: LocalAuthority, encoded: bytes) -> tuple[Batch, bytes, bytes]:
    """Its batch, `Rnd` and IK. It is found by the IK, so the form of its signature is no matter."""
    verified = local.directory.verify_pseudonym(format_of(encoded).read(encoded))
    if verified.pca.id != local.id:
        raise Refusal(Code.WRONG_TARGET, f"{local.name} did not issue this pseudonym")
    pseudonym, serial = verified.pseudonym, verified.pseudonym.serial
    row = worker_outages.find(Pseudonym, serial=serial)
    if row and (batch := Batch.objects.filter(shard=row.shard, id=row.batch_id).first()):
        return batch, batch.unpack()[row.position].rnd, pseudonym.ik
    if found := archive.find(local, [serial]).get(serial):
        return found.batch, found.rnd, pseudonym.ik
    raise missing_record(local, "pseudonym", pseudonym.period)


def origin_of(batch: Batch, rnd: bytes, ik: bytes, key: bytes) -> dict[str, Any]:
    """The fields of an `Origin`."""
    origin: dict[str, Any] = {"ik": ik, "rnd": rnd, "ticket": batch.ticket}
    if not batch.tagged_keys:
        return origin | batch.opening(key)
    if batch.proof:
        origin["partner_request"] = wire.decode(batch.proof, PartnerRequest, "its request")
    return origin | {"target_rnd": batch.target_rnd, "tagged_keys": batch.tagged_keys}


def look_up(local: LocalAuthority, serials: Sequence[bytes]) -> dict[bytes, tuple[int, int]]:
    """The issuing key and the end of each that is known."""
    try:
        rows = compiled_sql.among(Pseudonym, "serial", serials, "key_id", "end")
    except OperationalError as error:
        found = worker_outages.within_reach(Pseudonym.objects.filter(serial__in=serials), error)
        rows = list(found.values_list("serial", "key_id", "end"))
        if len(rows) < len(set(serials)):
            raise
    live = {serial: (key, ends) for serial, key, ends in rows}
    archived = archive.find(local, [serial for serial in serials if serial not in live])
    return live | {serial: (each.key_id, each.end) for serial, each in archived.items()}
