"""The long-running mode: each chore says when it is next due, and backs off when it fails."""

import logging
import random
import threading
from collections.abc import Callable
from dataclasses import dataclass

from obu.enrolment import Enrolment
from obu.link import Clock, retry_after
from obu.planning import gaps
from obu.records import Order
from obu.revocation import Revocation
from obu.store import Store
from obu.supply import Supply, Uncovered
from obu.wallet import Wallet
from vpki.errors import Code, Refusal, SecmaceError
from vpki.period import LAST_SECOND, Period, show_time

CRL_INTERVAL = 60
LONGEST_BACKOFF = 60
# The clock may jump, and another process may change the store.
_LONGEST_SLEEP = 5

log = logging.getLogger("obu")


@dataclass
class _Chore:
    name: str
    do: Callable[[float], float]  # from the time now to the time when it is next due
    due: float = 0
    failures: int = 0


class Upkeep:
    def __init__(
        self,
        store: Store,
        clock: Clock,
        enrolment: Enrolment,
        supply: Supply,
        wallet: Wallet,
        revocation: Revocation,
        domain: str | None,
        pca: str | None,
    ) -> None:
        self._store, self._clock, self._enrolment = store, clock, enrolment
        self._supply, self._wallet, self._revocation = supply, wallet, revocation
        self._domain, self._pca = domain, pca
        self._random = random.SystemRandom()
        self._renewal_point = self._random.uniform(0.6, 0.7)
        self._refill = 0, 0.0  # when the pseudonyms run out, and the moment drawn for that
        self._lost: list[Period] = []
        self._longest_backoff = LONGEST_BACKOFF
        self._chores = [
            _Chore("renew the LTC", self._renew),
            _Chore("get pseudonyms", self._resupply),
            _Chore("delete expired keys", self._tidy),
            _Chore("update the CRLs", self._update_crls),
        ]

    def run(self, stop: threading.Event) -> None:
        self._enrolment.require()
        try:
            self._supply.route(self._domain, self._pca)
        except SecmaceError as error:
            # A wrong name ends the run. Being out of reach does not.
            if isinstance(error, Refusal) and error.code in (Code.NOT_FOUND, Code.CONFLICT):
                raise
        while not stop.is_set():
            for chore in self._chores:
                if chore.due <= self._clock() and not stop.is_set():
                    self._attempt(chore)
            due = min(chore.due for chore in self._chores)
            stop.wait(min(max(0, due - self._clock()), _LONGEST_SLEEP))

    def _attempt(self, chore: _Chore) -> None:
        try:
            chore.due, chore.failures = chore.do(self._clock()), 0
        except SecmaceError as error:
            backoff = min(2 ** min(chore.failures, 16), self._longest_backoff)
            pause = retry_after(error) + backoff * self._random.uniform(0.5, 1)
            chore.due, chore.failures = self._clock() + pause, chore.failures + 1
            log.warning("Cannot %s: %s. Trying again in %.1f s.", chore.name, error, pause)

    def _resupply(self, now: float) -> float:
        self._lost = [period for period in self._lost if period.end > now]
        covered = [held.pseudonym.period for held in self._wallet.held()] + self._lost
        runs_out = next(gaps(Period(int(now), LAST_SECOND), covered)).start
        if self._refill[0] == runs_out and now < self._refill[1]:
            return self._refill[1]
        route = self._supply.route(self._domain, self._pca)
        # The home LTCA sees a visitor ask at the same moments as everyone else.
        spare = any(runs_out in x.period and not x.ltc for x in self._store.all(Order))
        policy = (route.visited if spare and route.visited else route.home).policy_at(runs_out)
        self._longest_backoff = max(1, min(LONGEST_BACKOFF, policy.refill_interval // 10))
        if self._refill[0] != runs_out and runs_out > now:
            self._refill = runs_out, policy.refill_time(runs_out, now, self._random)
            return self._refill[1]
        # P1 asks for the trip, whose end this mode does not know.
        wanted = Period(runs_out, runs_out + (policy.refill_interval if policy.kind == "P1" else 1))
        try:
            with self._store.exclusive():
                got = self._supply.fetch(wanted, self._domain, self._pca, None, 0)
        except Uncovered as error:
            # Whatever is in the way may last: look again one pseudonym later.
            start = error.periods[0].start
            step = policy.pseudonym_lifetime
            self._lost.append(Period(start, start - start % step + step))
            log.warning("%s.", error)
        else:
            if got:
                log.info("Got %d pseudonyms, until %s.", len(got), show_time(got[-1].period.end))
        return now

    def _renew(self, now: float) -> float:
        period = self._enrolment.require().period
        due = period.start + period.length * self._renewal_point
        if now < due and not self._enrolment.is_renewing():
            return due
        with self._store.exclusive():
            self._enrolment.renew()
        renewed = self._enrolment.require().period
        log.info("Renewed the LTC, until %s.", show_time(renewed.end))
        # An LTC cut short by the end of its issuer may be due again at once.
        return now + max(1, (renewed.end - now) / 2)

    def _tidy(self, now: float) -> float:
        with self._store.exclusive():
            self._wallet.delete_expired()
            self._enrolment.delete_unused()
        current = self._wallet.at(now)
        return current.pseudonym.period.end if current else now + _LONGEST_SLEEP

    def _update_crls(self, now: float) -> float:
        for state in self._revocation.update():
            if state.stale:
                log.warning("The CRL of %s is stale.", state.pca)
        # Neither at a fixed beat nor when a CRL says: a PCA could follow the vehicle by either.
        return now + CRL_INTERVAL * self._random.uniform(0.5, 1)
