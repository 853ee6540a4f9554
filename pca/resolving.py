"""Protocol 4 at a PCA: the ticket that a pseudonym was issued for."""

from typing import Any

from authority.node import Host
from authority.node.retention import missing_record
from pca.models import Pseudonym
from vpki.errors import Code, Refusal
from vpki.formats.registry import format_of

_DIGEST_BYTES = 32


def find_pseudonym(host: Host, encoded: bytes) -> tuple[Pseudonym, bytes]:
    """Its record and its IK. It is found by the IK, so the form of its signature is no matter."""
    verified = host.directory.verify_pseudonym(format_of(encoded).read(encoded))
    if verified.pca.id != host.id:
        raise Refusal(Code.WRONG_TARGET, f"{host.name} did not issue this pseudonym")
    pseudonym = verified.pseudonym
    row = Pseudonym.objects.select_related("batch").filter(pk=pseudonym.serial).first()
    if row is None:
        raise missing_record(host, "pseudonym", pseudonym.period)
    return row, pseudonym.ik


def origin_of(row: Pseudonym, ik: bytes) -> dict[str, Any]:
    """The fields of an `Origin`."""
    batch = row.batch
    rnd = batch.unpack()[row.position].rnd
    origin = {"ik": ik, "rnd": rnd, "ticket": batch.ticket, "target_rnd": batch.target_rnd}
    # In place of a digest, an ETSI station's request is known by its keys, which are longer.
    if len(batch.request_digest) > _DIGEST_BYTES:
        origin["tagged_keys"] = batch.request_digest
    return origin
