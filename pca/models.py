import msgspec
from django.db import models

from authority.constraints import QuickCompression
from authority.fields import BytesField
from authority.models import Authority, AuthorityKey, SpentTicket
from authority.storage import compiled_sql
from vpki.errors import SecmaceError
from vpki.protocol.messages import IssuedPseudonym

_VERSION = b"\x01"
_DECODER = msgspec.msgpack.Decoder(list[tuple[bytes, bytes]])


class Batch(SpentTicket):
    """A spent ticket, with the pseudonyms and each `Rnd` that it bought."""

    packed = BytesField(default=b"")

    class Meta(SpentTicket.Meta):
        constraints = [
            *SpentTicket.Meta.constraints,
            QuickCompression(name="batch_compression", column="packed"),
        ]

    @classmethod
    def of(cls, pseudonyms: list[IssuedPseudonym]) -> "Batch":
        pairs = [(pseudonym.certificate, pseudonym.rnd) for pseudonym in pseudonyms]
        return compiled_sql.new(cls, packed=_VERSION + msgspec.msgpack.encode(pairs))

    def unpack(self) -> list[IssuedPseudonym]:
        if not self.packed:
            return []
        if not self.packed.startswith(_VERSION):
            raise SecmaceError(
                f"batch {self.pk} is stored in version {self.packed[0]}, "
                f"and this release reads only version {_VERSION[0]}"
            )
        return [IssuedPseudonym(*pair) for pair in _DECODER.decode(self.packed[len(_VERSION) :])]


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
