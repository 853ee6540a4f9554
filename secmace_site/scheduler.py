"""Celery beat's schedule, run without a broker."""

import logging
import threading

from secmace_site.celery import SCHEDULE, app

logger = logging.getLogger(__name__)


def start(stop: threading.Event) -> None:
    """A thread for each task, so that a peer that is slow to answer delays no CRL."""
    app.loader.import_default_modules()
    for name, seconds in SCHEDULE.items():
        threading.Thread(target=_repeat, args=(name, seconds, stop), daemon=True).start()


def _repeat(name: str, seconds: int, stop: threading.Event) -> None:
    while not stop.is_set():
        try:
            app.tasks[name].run()
        except Exception:
            logger.exception("%s failed", name)
        stop.wait(seconds)
