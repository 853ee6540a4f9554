"""One process's share of the vehicles. An OBU's work is CPU-bound, so threads alone fall behind."""

import gc
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection

from evaluation.planning.schedule import Acquisition
from evaluation.replay.pace import SERVER_SKEW, Timeline
from obu import DirectoryCache, Obu, Refusal, SecmaceError
from vpki.transport import HttpsTransport

_ENROLLING = 4
_ACQUIRING = 16  # more would only move the queue to the server


@dataclass(frozen=True, slots=True)
class Share:
    root: bytes
    url: str
    tokens: dict[str, str]  # by the trace's name for the vehicle
    acquisitions: list[Acquisition]  # in order of `due`


@dataclass(frozen=True, slots=True)
class Sample:
    """One acquisition. `due` is in trace time, and `latency` in real seconds since then."""

    due: float
    latency: float
    pseudonyms: int
    cause: str = ""
    detail: str = ""


def drive(pipe: Connection) -> None:
    """Gets a `Share` and sends None for each enrolment; gets a `Timeline` and sends `Sample`s."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    with suppress(EOFError, BrokenPipeError):  # the parent has gone
        share: Share = pipe.recv()
        try:
            units = _enrol(share, pipe)
        except SecmaceError as error:
            pipe.send(SecmaceError(f"a vehicle could not enrol: {error}"))
            return
        gc.freeze()  # or each full collection would stall every vehicle, and count as latency
        _acquire(share.acquisitions, units, pipe.recv(), pipe)


def _enrol(share: Share, pipe: Connection) -> dict[str, Obu]:
    cache, transport = DirectoryCache(), HttpsTransport()

    def enrol(token: str) -> Obu:
        obu = Obu.create(None, share.root, share.url, transport=transport, directory_cache=cache)
        obu.enrol(token)
        return obu

    units = {}
    with ThreadPoolExecutor(_ENROLLING) as pool:
        for vehicle, obu in zip(share.tokens, pool.map(enrol, share.tokens.values()), strict=True):
            units[vehicle] = obu
            pipe.send(None)
    return units


def _acquire(
    acquisitions: list[Acquisition], units: dict[str, Obu], timeline: Timeline, pipe: Connection
) -> None:
    sending, left = threading.Lock(), Counter(each.vehicle for each in acquisitions)

    def acquire(obu: Obu, acquisition: Acquisition) -> None:
        count, cause, detail = 0, "", ""
        try:
            count = len(obu.acquire(timeline.refill(acquisition.refill), skew=SERVER_SKEW))
        except Exception as error:  # even a bug must be counted, or the parent waits for ever
            cause = str(error.code) if isinstance(error, Refusal) else type(error).__name__
            detail = str(error)
        latency = time.time() - timeline.due(acquisition.due)
        with sending:
            pipe.send(Sample(acquisition.due, latency, count, cause, detail))

    with ThreadPoolExecutor(_ACQUIRING) as pool:
        for each in acquisitions:
            while (pause := timeline.due(each.due) - time.time()) > 0:
                time.sleep(min(pause, 1))
                if pipe.poll():  # the parent says no more, so this is its end
                    return
            left[each.vehicle] -= 1
            obu = units[each.vehicle] if left[each.vehicle] else units.pop(each.vehicle)
            pool.submit(acquire, obu, each)
