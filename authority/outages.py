"""An outage is logged when it begins and when it ends, and not at every attempt between."""

import logging
import threading
import time

logger = logging.getLogger(__name__)

_MOST_CAUSES = 5
_FORGOTTEN_AFTER = 600  # seconds without a failure, if nobody has said that it ended


class Outage:
    def __init__(self, what: str) -> None:
        self._what, self._lock = what, threading.Lock()
        self._causes: set[str] = set()
        self._began = self._failed = 0.0

    @property
    def ongoing(self) -> bool:
        return bool(self._causes)

    def failed(self, error: object) -> None:
        # Only the first line: the rest of a database's error can quote a row.
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        with self._lock:
            now = time.monotonic()
            if not self._causes or now - self._failed > _FORGOTTEN_AFTER:
                self._causes, self._began = set(), now
            self._failed = now
            if cause in self._causes or len(self._causes) >= _MOST_CAUSES:
                return
            self._causes.add(cause)
        logger.error("%s is unavailable: %s", self._what, cause)

    def ended(self, *, quiet_for: float = 0) -> None:
        """`quiet_for` is for callers whose success does not prove that others have it too."""
        if not self._causes:
            return
        with self._lock:
            now = time.monotonic()
            if not self._causes or now - self._failed < quiet_for:
                return
            self._causes = set()
        logger.warning("%s is available again, after %d s", self._what, now - self._began)


DATABASE = Outage("the database")
REDIS = Outage("Redis")
KEY_OR_PEER = Outage("a key or peer")
