"""Timing that survives a machine whose speed drifts."""

import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from vpki.keys import ECDSA, SoftwareKey

Result = dict[str, object]
# Runs once and returns the milliseconds that count.
Trial = Callable[[], float]

_KEY = SoftwareKey.generate()
_DATA = bytes(200)
_SIGNATURE = _KEY.sign(_DATA)


def timed(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return (time.perf_counter() - start) * 1000


def alternate(trials: Mapping[str, Trial], rounds: int, warm_up: int = 2) -> dict[str, float]:
    """Each trial's median. They take turns, so that drift falls on all of them alike."""
    samples = [{name: trial() for name, trial in trials.items()} for _ in range(warm_up + rounds)]
    return {name: statistics.median(row[name] for row in samples[warm_up:]) for name in trials}


def watching_the_host(benchmark: Callable[[], Result]) -> Result:
    """Adds how much of the time that a virtual machine wanted was given to its neighbours."""
    before = _ticks()
    result = benchmark()
    worked, stolen = (now - then for then, now in zip(before, _ticks(), strict=True))
    return {**result, "cpu_stolen_percent": 100 * stolen / (worked + stolen) if worked else None}


def _ticks() -> tuple[int, int]:
    try:
        fields = Path("/proc/stat").read_text().split()[1:9]
    except OSError:
        return 0, 0
    user, nice, system, _idle, _waiting, hard, soft, stolen = map(int, fields)
    return user + nice + system + hard + soft, stolen


def bare_verifies(count: int) -> float:
    key = _KEY.public_key

    def verify() -> None:
        for _ in range(count):
            key.verify(_SIGNATURE, _DATA, ECDSA)

    return timed(verify)


def bare_signs(count: int) -> float:
    key = _KEY.private_key
    return timed(lambda: [key.sign(_DATA, ECDSA) for _ in range(count)])
