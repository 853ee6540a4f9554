"""A replica that stops in the middle of publishing a CRL, as a frozen machine would."""

import os
import threading
from collections.abc import Callable
from typing import Any

from django.db import connection

from authority import clock
from authority.node import current_node
from authority.revocation import crls
from vpki.errors import SecmaceError


class Publisher:
    def __init__(self, name: str) -> None:
        self._key, self._frozen = (
            current_node().authority(name).key_at(clock.now()),
            threading.Event(),
        )

    def take_the_lock(self) -> int:
        """Returns its process id. Stop that, or its own deadline will cut the connection."""
        threading.Thread(target=self._publish, daemon=True).start()
        if not self._frozen.wait(30):
            raise SecmaceError("publishing a CRL took no lock")
        return os.getpid()

    def _publish(self) -> None:
        with connection.execute_wrapper(self._stop_after_locking):
            crls.publish(self._key, clock.now())

    def _stop_after_locking(self, execute: Callable[..., Any], sql: str, *others: Any) -> Any:
        result = execute(sql, *others)
        if "FOR NO KEY UPDATE" in sql:
            self._frozen.set()
            threading.Event().wait()
        return result
