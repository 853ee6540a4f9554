"""The long-running mode: each chore says when it is next due, and backs off when it fails."""

import logging
import random
import threading
from collections.abc import Callable

from obu.clocks import Backoff
from obu.clocks.pauses import LONGEST_BACKOFF as LONGEST_BACKOFF
from obu.credentials.enrolment import Enrolment
from obu.credentials.wallet import Wallet
from obu.network.discovery import Discovery
from obu.network.link import Link, retry_after
from obu.reception import Reports
from obu.reception.other_roots import OtherRoots
from obu.revocation import Revocation
from obu.store import Store
from obu.supply.stock import Stock
from vpki.errors import SecmaceError
from vpki.period import CLOCK_SKEW, DAY, show_time

CRL_INTERVAL = 60
TRUST_INTERVAL = 4 * 3600
# The clock may jump, and another process may change the store.
_LONGEST_SLEEP = 5

log = logging.getLogger("obu")


def keep_trust(others: OtherRoots, stop: threading.Event) -> None:
    """At no fixed beat, by which a distribution centre could know the vehicle."""
    while not stop.is_set():
        try:
            failures = others.update()
        except SecmaceError as error:
            failures = [str(error)]
        for failure in failures:
            log.warning("Other PKIs: %s.", failure)
        stop.wait(TRUST_INTERVAL * random.SystemRandom().uniform(0.5, 1) / (12 if failures else 1))


class Upkeep:
    def __init__(
        self,
        store: Store,
        link: Link,
        discovery: Discovery,
        enrolment: Enrolment,
        stock: Stock,
        wallet: Wallet,
        revocation: Revocation,
        reports: Reports,
    ) -> None:
        self._store, self._link, self._discovery = store, link, discovery
        self._enrolment, self._wallet, self._stock = enrolment, wallet, stock
        self._revocation, self._reports = revocation, reports
        self._random = random.SystemRandom()
        self._renewal_point = self._random.uniform(0.6, 0.7)
        self._next_renewal = Backoff(link.clocks)
        self._complaints: set[str] = set()
        # Each returns the seconds until it is next due.
        self._chores: dict[str, Callable[[], float]] = {
            "renew the LTC": self._renew,
            "get pseudonyms": stock.keep,
            "delete expired keys": self._tidy,
            "update the CRLs": self._update_crls,
            "send a report": self._send_report,
        }

    def run(self, stop: threading.Event) -> None:
        pauses = {name: Backoff(self._link.clocks) for name in self._chores}
        while not stop.is_set():
            for name, pause in pauses.items():
                if not pause.left() and not stop.is_set():
                    self._attempt(name, pause)
            stop.wait(min(_LONGEST_SLEEP, *(pause.left() for pause in pauses.values())))

    def _attempt(self, name: str, pause: Backoff) -> None:
        try:
            pause.succeed(self._chores[name]())
        except SecmaceError as error:
            seconds = pause.fail(retry_after(error))
            log.warning("Cannot %s: %s. Trying again in %.1f s.", name, error, seconds)

    def _renew(self) -> float:
        period, now = self._enrolment.require().period, self._link.clock()
        # No ticket outlives the LTC, and a car that has used up its stock must still renew.
        due = period.start + period.length * self._renewal_point
        due = min(due, period.end - 2 * self._stock.seconds)
        wait = max(due - now, self._next_renewal.left())
        if wait > 0 and not self._enrolment.is_renewing():
            return min(wait, _LONGEST_SLEEP)
        with self._store.exclusive():
            self._enrolment.renew(keep_old=True)
        renewed = self._enrolment.require().period
        log.info("Renewed the LTC, until %s.", show_time(renewed.end))
        # An LTC cut short by the end of its issuer may be due again at once.
        self._next_renewal.restart(max(1, min(DAY, (renewed.end - now) / 2)))
        return 0

    def _tidy(self) -> float:
        watermark, now, end = self._link.watermark, self._link.clock(), self._wallet.next_end()
        if end is not None and end <= now and watermark.now() < now - CLOCK_SKEW:
            self._discovery.look_again()  # to learn if so much time has really passed
        with self._store.exclusive():
            self._wallet.delete_expired()
            self._enrolment.delete_unused()
        end = self._wallet.next_end()
        return (
            _LONGEST_SLEEP if end is None else min(max(0.05, end - watermark.now()), _LONGEST_SLEEP)
        )

    def _update_crls(self) -> float:
        states, failures = self._revocation.update(pieces=True)
        if failures and all(state.error for state in states):
            raise failures[0]
        complaints = {
            f"Cannot update the CRL of {s.pca}: {s.error}"
            if s.error
            else f"The CRL of {s.pca} is stale"
            for s in states
            if s.error or s.stale
        }
        for complaint in sorted(complaints - self._complaints):
            log.warning("%s.", complaint)
        self._complaints = complaints
        # Neither at a fixed beat nor when a CRL says: a PCA could follow the vehicle by either.
        return CRL_INTERVAL * self._random.uniform(0.5, 1)

    def _send_report(self) -> float:
        if ra := self._reports.send_one_kept():
            log.info("Sent a report to %s.", ra)
            return self._random.uniform(0, 1)
        return _LONGEST_SLEEP
