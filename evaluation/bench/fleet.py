"""Vehicles that acquire over real TLS, with their keys made beforehand."""

import secrets
import time
from collections.abc import Callable
from pathlib import Path

from evaluation.testbed import Deployment
from obu import DirectoryCache, Obu
from vpki.errors import SecmaceError
from vpki.keys import SoftwareKey
from vpki.policy import Policy

_POLICY = Policy()
_INTERVALS_EACH = 100  # of the 144 for which a vehicle may ask ahead


def acquisitions(
    deployment: Deployment, count: int, folder: Path | None = None
) -> list[Callable[[], None]]:
    """Each gets a ticket and its 10 pseudonyms. The OBUs' stores are in `folder`, or memory."""
    root, cache, now = deployment.root_certificate.read_bytes(), DirectoryCache(), int(time.time())
    vehicles = []
    for _ in range(max(-(-count // _INTERVALS_EACH), 1 if folder else 32)):
        name = secrets.token_hex(8)
        home = folder and folder / name
        vehicles.append(Obu.create(home, root, deployment.urls["ltca"], directory_cache=cache))
        vehicles[-1].enrol(deployment.register("ltca", name))

    def prepare(number: int) -> Callable[[], None]:
        ahead, which = divmod(number, len(vehicles))
        refill = _POLICY.next_refill(_POLICY.cell(now + (ahead + 2) * _POLICY.refill_interval), now)
        keys = [SoftwareKey.generate() for _ in range(refill.count)]

        def acquire() -> None:
            if len(vehicles[which].acquire(refill, keys=keys)) != len(keys):
                raise SecmaceError("an acquisition brought too few pseudonyms")

        return acquire

    return [prepare(number) for number in range(count)]
