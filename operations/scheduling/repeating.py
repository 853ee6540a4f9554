"""The one loop that repeats work: for the scheduler process, Celery's beat and each web worker."""

import threading
import time
from collections.abc import Callable


def repeat(work: Callable[[], float], *, after: float = 0) -> None:
    """`work` returns the seconds to pause. It runs until the process ends.

    Each has a thread, so that a slow peer delays no CRL. No jump of the clock prolongs a pause.
    """

    def loop() -> None:
        time.sleep(after)
        while True:
            time.sleep(work())

    threading.Thread(target=loop, name=getattr(work, "__name__", None), daemon=True).start()
