"""Column types."""

from typing import TYPE_CHECKING, Any, Generic, TypeVar

from django.db import models

_Set = TypeVar("_Set", contravariant=True)
_Get = TypeVar("_Get", covariant=True)

if TYPE_CHECKING:

    class _Binary(models.BinaryField[_Set, _Get]):
        _pyi_private_set_type: bytes
        _pyi_private_get_type: bytes
else:

    class _Binary(models.BinaryField, Generic[_Set, _Get]):
        pass


class BytesField(_Binary[_Set, _Get]):
    """Gives `bytes` on both databases. psycopg2 alone would give a `memoryview`."""

    def from_db_value(self, value: Any, *_: Any) -> bytes | None:
        return None if value is None else bytes(value)
