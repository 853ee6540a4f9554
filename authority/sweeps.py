"""What the scheduled tasks share: a heartbeat, and one authority's failure stopping no other."""

import logging
from collections.abc import Callable
from functools import wraps
from typing import Any

from celery import shared_task
from django.db import DatabaseError, InterfaceError, connection

from authority import clock
from authority.models import Heartbeat
from authority.node import Host, current_node
from vpki.errors import SecmaceError
from vpki.x509.identity import Role

logger = logging.getLogger(__name__)
_BEAT_SECONDS = 10


def sweep(work: Callable[[int], object]) -> Any:
    """A Celery task that runs `work(now)`. What it raises on purpose is shown in the console."""
    name = f"{work.__module__}.{work.__name__}"

    def task() -> None:
        try:
            error = ""
            try:
                work(clock.now())
            except SecmaceError as failure:
                error = str(failure)
            _beat(name, error)
        except (DatabaseError, InterfaceError) as failure:
            logger.warning("%s cannot use the database: %s", name, failure)
            connection.close()

    return shared_task(task, name=name)


def for_each(
    role: Role | None,
) -> Callable[[Callable[[Host, int], object]], Callable[[int], object]]:
    def decorate(work: Callable[[Host, int], object]) -> Callable[[int], object]:
        @wraps(work)
        def run(_: int) -> None:
            failures = {}
            for host in current_node().hosts(role):
                try:
                    work(host, clock.now())
                except SecmaceError as error:
                    failures[host.name] = f"{host.name}: {error}"
            raise_failures(failures)

        return run

    return decorate


def raise_failures(failures: dict[str, str]) -> None:
    if failures:
        raise SecmaceError("; ".join(failures.values()))


def _beat(name: str, error: str) -> None:
    now = clock.now()
    last = Heartbeat.objects.filter(pk=name).first()
    if last and last.error == error and abs(now - last.time) < _BEAT_SECONDS:
        return
    if error and (last is None or last.error != error):
        logger.warning("%s: %s", name, error)
    Heartbeat.objects.update_or_create(pk=name, defaults={"time": now, "error": error})
