"""Records in memory."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from obu.store.records import Record

R = TypeVar("R", bound=Record)


class Store:
    """Keeps nothing beyond this process. Threads may share it."""

    durable = False

    def __init__(self) -> None:
        self._tables: dict[type[Record], dict[str, Any]] = {}
        self._revision = 0
        self._access = threading.RLock()
        self._turn = threading.RLock()

    def recent_revision(self) -> int:
        """As `revision`, but it may miss what another process did in the last moment."""
        return self.revision()

    def revision(self) -> int:
        """It differs after any change, so that what was worked out from records can be kept."""
        return self._revision

    def get(self, kind: type[R], record_id: str = "") -> R | None:
        with self._access:
            return self._table(kind).get(record_id)

    def last_up_to(self, kind: type[R], number: int) -> R | None:
        """Of records whose ids are numbers: the one with the highest that is not above `number`."""
        with self._access:
            table = self._table(kind)
            found = max((each for each in map(int, table) if each <= number), default=None)
            return table.get(str(found))

    def all(self, kind: type[R]) -> list[R]:
        with self._access:
            return list(self._table(kind).values())

    def commit(self, *put: Record, drop: Sequence[Record] = ()) -> None:
        """All of it or none."""
        with self._access:
            for record in drop:
                self._table(type(record)).pop(record.id, None)
            for record in put:
                self._table(type(record))[record.id] = record
            self._revision += 1

    def remember(self, *put: Record, drop: Sequence[Record] = ()) -> None:
        """Commit what can be learnt again. If that fails, this process still knows it."""
        self.commit(*put, drop=drop)

    @contextmanager
    def exclusive(self) -> Iterator[None]:
        """Held while asking for credentials or deleting keys. Reading needs no turn."""
        with self._turn:
            yield

    def scrub(self) -> None:
        """Leave no copy of what was dropped."""

    def close(self) -> None:
        pass

    def _table(self, kind: type[R]) -> dict[str, R]:
        return self._tables.setdefault(kind, {})
