"""The module that Django loads for `ENGINE`."""

from functools import lru_cache
from typing import Any

from django.db.backends.sqlite3 import base

_convert: Any = base.SQLiteCursorWrapper.convert_query
_converted = lru_cache(maxsize=256)(lambda query: _convert(None, query))
_LONGEST_KEPT = 10_000


def _with_marks(query: str) -> Any:
    """Rewriting the placeholders takes longer than many statements do."""
    return _converted(query) if len(query) <= _LONGEST_KEPT else _convert(None, query)


class _Cursor(base.SQLiteCursorWrapper):
    def convert_query(self, query: str, *, param_names: Any = None) -> Any:
        if param_names is None:
            return _with_marks(query)
        return _convert(self, query, param_names=param_names)


class DatabaseWrapper(base.DatabaseWrapper):
    transaction_mode: str | None

    def create_cursor(self, name: str | None = None) -> Any:
        return self.connection.cursor(factory=_Cursor)

    def is_plain(self) -> bool:
        """Whether Django's cursor would do nothing to a statement but pass it on."""
        watched = self.execute_wrappers or self.force_debug_cursor or self.needs_rollback
        return self.connection is not None and not watched

    def run_plainly(self, sql: str, values: Any = (), *, many: bool = False) -> list[Any]:
        """Django's cursor takes longer than a look-up by key does."""
        run = self.connection.executemany if many else self.connection.execute
        try:
            return run(_with_marks(sql), values).fetchall()  # type: ignore[no-any-return]
        except self.Database.Error:
            with self.wrap_database_errors:
                raise

    def _start_transaction_under_autocommit(self) -> None:
        if self.is_plain():
            self.run_plainly(f"BEGIN {self.transaction_mode or ''}")
        else:
            super()._start_transaction_under_autocommit()  # type: ignore[misc]
