"""The schedule without a broker: always on a node without Redis, and otherwise for the tasks that
Celery is late with.
"""

import logging
import os
import threading
import time
from collections.abc import Iterator
from functools import partial

from django.conf import settings
from django.db import connection

from authority import clock
from authority.models import Heartbeat
from authority.node import last_node
from authority.outages import Outage
from authority.periodic import BEAT_SECONDS
from authority.revocation import saved_crls
from operations.scheduling.celery_app import SCHEDULE, app, time_limit
from operations.scheduling.repeating import repeat
from operations.server.housekeeping import attempt
from vpki.errors import SecmaceError
from vpki.keys import hsm_deadline
from vpki.x509.identity import Role

logger = logging.getLogger(__name__)

_LATE = 10  # seconds
_RARELY = 10  # a task that pauses this long holds no connection to the database meanwhile
_STAGGER = 0.05
_ROLES = {role.value: role for role in Role}  # by the name of the app
_CELERY, _SAVING = Outage("Celery"), Outage("saving the CRLs in the home")


def left_by_celery(now: int) -> Iterator[str]:
    """The tasks that its workers should have run by now."""
    last = dict(Heartbeat.objects.values_list("task", "celery_time"))
    for name, seconds in SCHEDULE.items():
        # Either way: after a jump of the clock, a time in the future proves nothing.
        if abs(now - last.get(name, 0)) > seconds + BEAT_SECONDS + _LATE:
            yield name


def run_until_input_ends(*, after_celery: bool) -> None:
    stop = threading.Event()

    def wait_for_the_end() -> None:
        while os.read(0, 4096):  # a buffered reader's lock would keep Python from exiting
            pass
        stop.set()

    threading.Thread(target=wait_for_the_end, daemon=True).start()
    Scheduler(stop, after_celery=after_celery).run()


class Scheduler:
    def __init__(self, stop: threading.Event, *, after_celery: bool) -> None:
        self._stop, self._after_celery = stop, after_celery and bool(settings.REDIS_URL)
        self._mine = set() if self._after_celery else set(SCHEDULE)
        self._deadlines: dict[str, float] = {}
        self._started = time.monotonic()

    def run(self) -> None:
        """Until it is stopped. Raises if a task hangs, since only a new process can cure that."""
        app.loader.import_default_modules()
        for place, (name, seconds) in enumerate(SCHEDULE.items()):
            # So that they do not all connect at the same moment.
            repeat(partial(self._run_task, name), after=_STAGGER * place * (seconds >= _RARELY))
        while not self._stop.wait(1):
            attempt(lambda: saved_crls.save_newest(clock.now()), _SAVING)
            if self._after_celery:
                attempt(self._take_over)
            if hsm_deadline.is_stuck():
                raise SecmaceError("the PKCS#11 token does not answer the scheduler")
            for name, deadline in self._deadlines.copy().items():
                if time.monotonic() > deadline:
                    raise SecmaceError(f"{name} has hung for {time_limit(name)} s")

    def _take_over(self) -> None:
        self._mine = set(left_by_celery(clock.now()))
        if not self._mine:
            _CELERY.ended()
        elif time.monotonic() - self._started > BEAT_SECONDS + _LATE:  # it may be starting too
            _CELERY.failed("its tasks are overdue, so `secmace serve` runs them")

    def _run_task(self, name: str) -> float:
        pause = 1
        if mine := name in self._mine and not self._stop.is_set():
            self._deadlines[name] = time.monotonic() + time_limit(name)
            try:
                app.tasks[name].run()
            except Exception:
                logger.exception("%s failed", name)
            del self._deadlines[name]
            pause = _pause_after(name)
        if pause >= _RARELY or not mine:
            connection.close()
        return pause


def _pause_after(task: str) -> int:
    """That of an authority which the node does not host only has to show that it is alive."""
    role, node = _ROLES.get(task.partition(".")[0]), last_node()
    return max(SCHEDULE[task], _RARELY if role and node and not node.authorities(role) else 0)
