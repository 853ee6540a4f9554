"""What the scheduled tasks share: a heartbeat, and one authority's failure stopping no other."""

import logging
from collections.abc import Callable
from functools import wraps
from typing import Any

from celery import current_task, shared_task
from django.db import DatabaseError, InterfaceError, OperationalError, connection

from authority import clock, outages
from authority.clock import Now
from authority.models import Heartbeat
from authority.node import LocalAuthority, current_node
from authority.storage import worker_outages
from vpki.errors import SecmaceError
from vpki.x509.identity import Role

logger = logging.getLogger(__name__)
BEAT_SECONDS = 10  # a task that runs more often notes only some of its runs


def periodic_task(work: Callable[[Now], object]) -> Any:
    """A Celery task that runs `work(now)`. What it raises on purpose is shown in the console."""
    name = f"{work.__module__}.{work.__name__}"

    def task() -> None:
        try:
            error = ""
            try:
                work(clock.now())
            except SecmaceError as failure:
                error = str(failure)
            _beat(name, error, by_celery=bool(current_task))
        except (DatabaseError, InterfaceError) as failure:
            outages.DATABASE.failed(failure)
            connection.close()
        else:
            outages.DATABASE.ended(quiet_for=BEAT_SECONDS)

    return shared_task(task, name=name)


def for_each(
    role: Role | None,
) -> Callable[[Callable[[LocalAuthority, Now], object]], Callable[[Now], object]]:
    def decorate(work: Callable[[LocalAuthority, Now], object]) -> Callable[[Now], object]:
        @wraps(work)
        def run(_: int) -> None:
            failures = {}
            for local in current_node().authorities(role):
                try:
                    work(local, clock.now())
                except SecmaceError as error:
                    failures[local.name] = f"{local.name}: {error}"
                except OperationalError as error:
                    failures[local.name] = f"{local.name}: {worker_outages.cause_of(error)}"
            raise_failures(failures)

        return run

    return decorate


def raise_failures(failures: dict[str, str]) -> None:
    if failures:
        raise SecmaceError("; ".join(failures.values()))


def _beat(name: str, error: str, *, by_celery: bool) -> None:
    now = clock.now()
    last = Heartbeat.objects.filter(pk=name).first() or Heartbeat(time=0)
    noted = last.celery_time if by_celery else last.time
    if last.error == error and abs(now - noted) < BEAT_SECONDS:
        return
    if error and not last.error:
        logger.warning("%s: %s", name, error)
    elif last.error and not error:
        logger.warning("%s works again", name)
    fields = {"time": now, "error": error, **({"celery_time": now} if by_celery else {})}
    Heartbeat.objects.update_or_create(pk=name, defaults=fields)
