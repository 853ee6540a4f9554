"""Column types."""

from typing import TYPE_CHECKING, Any, Generic

from django.db import models

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    _Set = TypeVar("_Set", contravariant=True, default=bytes)
    _Get = TypeVar("_Get", covariant=True, default=bytes)

    class _Binary(models.Field[_Set, _Get]):
        pass

    _Integer = models.IntegerField[int, int]
else:
    from typing import TypeVar

    _Set, _Get = TypeVar("_Set"), TypeVar("_Get")

    class _Binary(models.BinaryField, Generic[_Set, _Get]):
        pass

    _Integer = models.IntegerField


class BytesField(_Binary[_Set, _Get]):
    """Gives `bytes` on both databases. psycopg2 alone would give a `memoryview`."""

    def from_db_value(self, value: Any, *_: Any) -> bytes | None:
        return None if value is None else bytes(value)


def shard_of(ik: bytes) -> int:
    """The shard key of a spent ticket. Citus picks the shard by a hash of it."""
    return int.from_bytes(ik[:4], signed=True)


class ShardField(_Integer):
    """Saving a row fills it in, from the model's `shard_key()`."""

    def pre_save(self, model_instance: Any, add: bool) -> int:
        key: int = model_instance.shard_key()
        setattr(model_instance, self.attname, key)
        return key
