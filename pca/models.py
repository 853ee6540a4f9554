from hashlib import blake2b

import msgspec
from django.db import models

from authority.constraints import QuickCompression, ShardInPrimaryKey
from authority.fields import BytesField, ShardField
from authority.models import Archived, Authority, AuthorityKey, SpentTicket
from authority.storage import compiled_sql
from vpki.errors import SecmaceError
from vpki.hashes import RND_BYTES, digest
from vpki.protocol.messages import IssuedPseudonym

_WITH_RNDS, _WITH_SEED = 1, 2  # the first byte of `packed`
_PAIRS = msgspec.msgpack.Decoder(list[tuple[bytes, bytes]])
_CERTIFICATES = msgspec.msgpack.Decoder(list[bytes])
_DIGEST_BYTES = 32


def bound_seed(target_rnd: bytes) -> bytes:
    """So that the archive need not keep one.

    No case shows a bound ticket's `Rnd`. And its vehicle cannot steer an IK by it, since it is
    fixed, with the keys, before the ticket's own IK is drawn.
    """
    return digest("bound-seed", target_rnd)


def derive_rnd(seed: bytes, position: int) -> bytes:
    """By a keyed hash, since evidence discloses one and must not give away the others."""
    return blake2b(position.to_bytes(4), digest_size=RND_BYTES, key=seed).digest()


class Batch(SpentTicket):
    """A spent ticket, with the pseudonyms that it bought and the seed of each `Rnd`."""

    packed = BytesField(default=b"")

    class Meta(SpentTicket.Meta):
        constraints = [
            *SpentTicket.Meta.constraints,
            QuickCompression(name="batch_compression", column="packed"),
        ]

    @classmethod
    def of(cls, seed: bytes, pseudonyms: list[IssuedPseudonym]) -> "Batch":
        certificates = msgspec.msgpack.encode([each.certificate for each in pseudonyms])
        return compiled_sql.new(cls, packed=bytes([_WITH_SEED]) + seed + certificates)

    @property
    def seed(self) -> bytes:
        """Empty for a batch from before there were seeds, whose each `Rnd` is random."""
        return self.packed[1 : 1 + RND_BYTES] if self.packed[0] == _WITH_SEED else b""

    @property
    def tagged_keys(self) -> bytes:
        """In place of a digest, an ETSI station's request is known by its longer keys."""
        return self.request_digest if len(self.request_digest) > _DIGEST_BYTES else b""

    def unpack(self) -> list[IssuedPseudonym]:
        if not self.packed:
            return []
        if seed := self.seed:
            certificates = _CERTIFICATES.decode(self.packed[1 + RND_BYTES :])
            return [IssuedPseudonym(c, derive_rnd(seed, n)) for n, c in enumerate(certificates)]
        if self.packed[0] != _WITH_RNDS:
            raise SecmaceError(
                f"batch {self.pk} is stored in version {self.packed[0]}, "
                f"and this release reads only up to version {_WITH_SEED}"
            )
        return [IssuedPseudonym(*pair) for pair in _PAIRS.decode(self.packed[1:])]


class Pseudonym(models.Model):
    """The way from a serial to its batch. Narrow, because there are millions.

    The foreign keys are not checked by the database: that would cost more than the insert.
    """

    serial = BytesField(primary_key=True)
    batch = models.ForeignKey(Batch, models.CASCADE, db_constraint=False, related_name="+")
    position = models.SmallIntegerField()
    key = models.ForeignKey(
        AuthorityKey, models.DO_NOTHING, db_constraint=False, db_index=False, related_name="+"
    )
    end = models.BigIntegerField()
    shard = ShardField()

    class Meta:
        constraints = [ShardInPrimaryKey(name="pca_pseudonym_pkey", column="serial")]

    def shard_key(self) -> int:
        """Its batch's. A serial says nothing of where it is kept."""
        return self.batch.shard


class ArchivedBatch(Archived):
    """`pca.archive` reads and writes it. The few batches of a day that share a key are all read."""

    pk = models.CompositePrimaryKey("part", "shard")
    end = models.BigIntegerField()
    record = BytesField()

    class Meta:
        indexes = [models.Index(fields=["shard"], name="archived_batch_by_key")]


class ArchivedSerial(Archived):
    """The way from the first half of a serial to its batch.

    One table for all days, since anyone may ask for a serial, and a serial does not say its day.
    """

    by_day = False

    pk = models.CompositePrimaryKey("part", "head")
    head = models.BigIntegerField()

    class Meta:
        indexes = [
            models.Index(fields=["head"], name="archived_serial_by_head"),
            models.Index(fields=["part"], name="archived_serial_by_day"),
        ]


class CrlHead(models.Model):
    """The newest signed head of a PCA's pieces."""

    authority = models.OneToOneField(Authority, models.PROTECT, primary_key=True, related_name="+")
    number = models.BigIntegerField()
    this_update = models.BigIntegerField()
    progress = models.TextField()  # how far the revocations had come when it was made
    jws = models.TextField()


class CrlPiece(models.Model):
    authority = models.ForeignKey(Authority, models.PROTECT, db_index=False, related_name="+")
    name = models.CharField(max_length=32)
    retired_at = models.BigIntegerField(null=True)  # since when the head no longer names it
    body = BytesField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["authority", "name"], name="one_piece")]
