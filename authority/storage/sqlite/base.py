"""The module that Django loads for `ENGINE`."""

from functools import lru_cache
from typing import Any

from django.db.backends.sqlite3 import base

_convert: Any = base.SQLiteCursorWrapper.convert_query
_converted = lru_cache(maxsize=256)(lambda query: _convert(None, query))
_LONGEST_KEPT = 10_000


class _Cursor(base.SQLiteCursorWrapper):
    def convert_query(self, query: str, *, param_names: Any = None) -> Any:
        """Rewriting the placeholders takes longer than many statements do."""
        if param_names is None and len(query) <= _LONGEST_KEPT:
            return _converted(query)
        return _convert(self, query, param_names=param_names)


class DatabaseWrapper(base.DatabaseWrapper):
    def create_cursor(self, name: str | None = None) -> Any:
        return self.connection.cursor(factory=_Cursor)
