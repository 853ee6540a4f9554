"""A PCA's archive: for each batch its ticket, its seed and its serials, and no certificate."""

from base64 import b64encode
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b
from itertools import accumulate, groupby, pairwise

import msgspec
from django.db.models import QuerySet
from django.db.models.functions import Length

from authority.issuance import archive
from authority.models import ArchivePartition
from authority.models.configuration import DEFAULT_RESOLUTION_PERIOD
from authority.node import LocalAuthority
from authority.storage import packed_text, partitions
from pca.models import ArchivedBatch, ArchivedSerial, Batch, Pseudonym, bound_seed, derive_rnd
from pca.partner_stations import home_ltca
from vpki.directory.entries import VerifiedEntry
from vpki.formats.base import SERIAL_BYTES
from vpki.hashes import RND_BYTES, bound_target, hide_target
from vpki.x509.identity import Role

_HALF = SERIAL_BYTES // 2
_BOUND_CHECK_BYTES = 7  # with which a page still takes 16 batches of ten, leaves and all


class _Record(msgspec.Struct, array_like=True):
    ticket: bytes
    target_rnd: bytes
    seed: bytes  # empty if it follows from a bound ticket's `Rnd`
    checks: bytes  # a `_check` of each serial, whose first half is in the index
    # In order: so many pseudonyms of this key, each ending so long after the one before. The
    # first counts from the ticket's end.
    runs: list[tuple[int, int, int]]
    rnds: bytes  # in place of the seed, of a batch from before there were seeds
    tagged_keys: bytes
    proof: bytes = b""

    @property
    def secret(self) -> bytes:
        return self.seed or self.rnds or bound_seed(self.target_rnd)


_DECODER = msgspec.msgpack.Decoder(_Record)


@dataclass(frozen=True, slots=True)
class Found:
    key_id: int
    end: int
    _record: _Record
    _position: int
    _known: tuple[bytes, bytes]

    @property
    def rnd(self) -> bytes:
        if not self._record.rnds:
            return derive_rnd(self._record.secret, self._position)
        return self._record.rnds[self._position * RND_BYTES :][:RND_BYTES]

    @property
    def batch(self) -> Batch:
        """Not a row of the live table, and only with what it was bought with."""
        record = self._record
        ticket = packed_text.unpack(record.ticket, self._known)
        return Batch(
            ticket=ticket,
            target_rnd=record.target_rnd,
            request_digest=record.tagged_keys,
            proof=record.proof,
        )


def count_ended(local: LocalAuthority, now: int) -> int:
    return sum(rows.count() for rows in _due(local, now).values())


def _due(local: LocalAuthority, now: int) -> dict[str, QuerySet[Batch]]:
    """By the LTCA, since each has its own resolution period."""
    own = archive.ended(Batch.objects.filter(authority_id=local.pk), now)
    return {issuer.id: own.filter(issuer=issuer.id) for issuer, _ in ticket_issuers(local)}


def ticket_issuers(local: LocalAuthority) -> list[tuple[VerifiedEntry, int]]:
    """Each with how long its tickets are kept. An AA is one itself, for its partners' stations."""
    ltcas = (x for x in local.directory.entries.values() if x.role is Role.LTCA)
    issuers = [(ltca, ltca.claims.resolution_period) for ltca in ltcas]
    if local.record.etsi_url:
        home = home_ltca(local)
        issuers.append(
            (local.entry, home.claims.resolution_period if home else DEFAULT_RESOLUTION_PERIOD)
        )
    return issuers


def move_ended(local: LocalAuthority, now: int) -> Iterator[int]:
    for ltca, rows in _due(local, now).items():
        yield from archive.move(local, ltca, rows, partial(_store, local), Length("packed"))


def find(local: LocalAuthority, serials: Collection[bytes]) -> dict[bytes, Found]:
    """Look in the live table first, or a record could move between the two looks."""
    if not (wanted := {serial for serial in serials if len(serial) == SERIAL_BYTES}):
        return {}  # the ORM would take 0.3 ms to find that out
    index = ArchivedSerial.objects.filter(head__in=[_head(serial) for serial in wanted])
    heads = defaultdict[int, dict[int, set[bytes]]](lambda: defaultdict(set))
    for part, shard, head in index.values_list("part", "shard", "head"):
        heads[part][shard].add(head.to_bytes(_HALF, signed=True))
    found: dict[bytes, Found] = {}
    for day in ArchivePartition.objects.filter(authority_id=local.pk, pk__in=heads):
        rows = ArchivedBatch.objects.filter(part=day.pk, shard__in=heads[day.pk])
        for row in rows.filter(end__gt=day.purged_until):
            own = [serial for serial in wanted if serial[:_HALF] in heads[day.pk][row.shard]]
            found.update(_among(own, local, day.issuer, row))
    return found


def _among(
    serials: list[bytes], local: LocalAuthority, issuer: str, row: ArchivedBatch
) -> Iterator[tuple[bytes, Found]]:
    record = _DECODER.decode(row.record)
    known = _known(local, issuer, record)
    slots = [(key, step) for count, key, step in record.runs for _ in range(count)]
    secret, size = record.secret, len(record.checks) // len(slots)
    by_check = {_check(serial, secret, size): serial for serial in serials}
    ends = accumulate(step for _, step in slots)
    for position, ((key, _), end) in enumerate(zip(slots, ends, strict=True)):
        if serial := by_check.get(record.checks[position * size : (position + 1) * size]):
            yield serial, Found(key, row.end + end, record, position, known)


def _store(local: LocalAuthority, batches: list[Batch], part: int) -> None:
    own = defaultdict(list)
    rows = Pseudonym.objects.filter(batch_id__in=[batch.pk for batch in batches])
    for pk, serial, key, end in rows.order_by("position").values_list(
        "batch_id", "serial", "key_id", "end"
    ):
        own[pk].append((serial, key, end))
    spent = [batch for batch in batches if batch.packed]  # the others were only ever revoked
    records = [(part, b.shard, b.end, _record(local, b, own[b.pk])) for b in spent]
    partitions.insert(ArchivedBatch, records)
    heads = sorted((_head(row[0]), batch.shard) for batch in spent for row in own[batch.pk])
    partitions.insert(ArchivedSerial, [(part, shard, head) for head, shard in heads])


def _record(local: LocalAuthority, batch: Batch, pseudonyms: list[tuple[bytes, int, int]]) -> bytes:
    steps = (b - a for a, b in pairwise([batch.end, *(end for _, _, end in pseudonyms)]))
    slots = zip((key for _, key, _ in pseudonyms), steps, strict=True)
    seed = batch.seed
    rnds = b"" if seed else b"".join(issued.rnd for issued in batch.unpack())
    follows = seed == bound_seed(batch.target_rnd)
    size = _BOUND_CHECK_BYTES if follows else _HALF
    record = _Record(
        packed_text.pack(batch.ticket, _known(local, batch.issuer, batch)),
        batch.target_rnd,
        b"" if follows else seed,
        b"".join(_check(serial, seed or rnds, size) for serial, _, _ in pseudonyms),
        [(len(list(same)), key, step) for (key, step), same in groupby(slots)],
        rnds,
        batch.tagged_keys,
        batch.proof,
    )
    return msgspec.msgpack.encode(record)


def _known(local: LocalAuthority, issuer: str, spent: Batch | _Record) -> tuple[bytes, bytes]:
    """The ticket's `iss` and `target`, as it writes them."""
    if spent.proof and not spent.tagged_keys:
        return issuer.encode(), b64encode(bound_target(local.id, spent.proof))
    return issuer.encode(), b64encode(hide_target(local.id, spent.target_rnd))


def _check(serial: bytes, secret: bytes, size: int) -> bytes:
    """Of the whole serial, or OCSP would know the halves of two if they are from one batch."""
    return blake2b(serial, digest_size=size, key=secret[: blake2b.MAX_KEY_SIZE]).digest()


def _head(serial: bytes) -> int:
    return int.from_bytes(serial[:_HALF], signed=True)
