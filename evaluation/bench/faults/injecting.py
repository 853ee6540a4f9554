"""The faults. Most have an eviction in the middle, which must be in force once they have passed."""

import os
import random
import signal
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from functools import partial

from evaluation.bench.faults import evictions
from evaluation.bench.faults.cheating import is_refused
from evaluation.bench.faults.going_back import GoingBack
from evaluation.bench.faults.rules import Rule, Verdict
from evaluation.bench.faults.site import DATABASE_TIMEOUT, Site
from evaluation.bench.faults.traffic import Traffic
from evaluation.bench.probe import probe
from evaluation.testbed import Node
from evaluation.testbed.postgres import Postgres
from evaluation.testbed.redis_server import RedisServer
from evaluation.testbed.waiting import GaveUp, wait_for
from vpki.errors import SecmaceError
from vpki.period import DAY

_JUMPS = (100 * DAY, DAY, 600, -600, -DAY, -100 * DAY)
_ALL_AHEAD = 600
_CLOCK_FOLLOWED = 2  # seconds until every process has seen its clock change


class Injector:
    def __init__(self, site: Site, traffic: Traffic, verdict: Verdict, seed: int) -> None:
        self._site, self._traffic, self._verdict = site, traffic, verdict
        self._chance = chance = random.Random(f"{seed} faults")
        self.evictions = evictions.Evictions(site, traffic, verdict, seed)
        self.going_back = back = GoingBack(site, traffic, self.evictions, verdict)
        self.recoveries: list[float] = []
        postgres = site.postgres
        self.faults: dict[str, Callable[[], None]] = {
            "kill": self._kill,
            "database-crash": lambda: self._crash_database(postgres),
            "database-frozen": lambda: self._endure(postgres.frozen(), 12),
            "no-standby": lambda: self._endure(
                postgres.set_to("synchronous_standby_names", "away"), 12
            ),
            "read-only": lambda: self._endure(
                postgres.set_to("default_transaction_read_only", "on"), 4
            ),
            "frozen-lock-holder": self._freeze_a_publisher,
            "restore": back.restore,
            "decisions-after-backup": back.lose_decisions,
            "wrong-database": self._wrong_database,
        }
        if cluster := site.cluster:
            self.faults["worker-crash"] = lambda: self._crash_database(
                chance.choice(cluster.workers)
            )
            self.faults["worker-frozen"] = lambda: self._endure(cluster.workers[0].frozen(), 12)
        else:
            self.faults["snapshot"] = back.put_snapshot_back
        if redis := site.redis:
            self.faults["redis-down"] = lambda: self._without_redis(_stopped(redis))
            self.faults["redis-frozen"] = lambda: self._without_redis(redis.frozen())
        if token := site.token:
            self.faults["token-hung"] = lambda: self._endure(token.hung(), 14)
        if site.clocks:
            self.faults["clock-jump"] = lambda: self._wrong_clock(restart=False)
            self.faults["clock-wrong-at-start"] = lambda: self._wrong_clock(restart=True)
            self.faults["fast-clock-confirmed"] = self._confirm_a_fast_clock
            self.faults["restore-on-slow-clock"] = back.restore_on_a_slow_clock

    def inject(self, name: str) -> bool:
        """Whether all works again afterwards."""
        return self.succeeds(name, self.faults[name]) and self.succeeds(
            name, lambda: self._recover(name)
        )

    def succeeds(self, name: str, step: Callable[[], None]) -> bool:
        """A step that cannot be made is a violation, and no reason to lose the report."""
        try:
            step()
        except Exception as error:
            if not isinstance(error, GaveUp | SecmaceError):
                traceback.print_exc()
            self._verdict.check(Rule.RECOVERS, False, f"{name}: {error}")
            return False
        return True

    def _recover(self, name: str) -> None:
        ended, allowed = time.monotonic(), evictions.RECOVERY
        self._site.wait_until_ready(allowed)
        self.evictions.wait()
        self._traffic.go_on_for(1)
        self.recoveries.append(took := time.monotonic() - ended)
        self._verdict.check(Rule.RECOVERS, took <= allowed, f"{name}: it took {took:.0f} s")

    def _kill(self) -> None:
        name = self._chance.choice(list(self._site.nodes))
        self.evictions.evict()
        self._site.kill(name)
        self._site.serve(name)

    def _crash_database(self, server: Postgres) -> None:
        self.evictions.evict()
        server.stop()
        time.sleep(self._chance.uniform(0, 2))
        server.start()

    def _endure(self, fault: AbstractContextManager[None], seconds: int) -> None:
        self.evictions.evict()
        self.evictions.wait()
        time.sleep(2)  # for the copy of the CRL in the node's home
        with fault:
            time.sleep(seconds)
            self.evictions.require_published()
            alive = all(self._site.get(name, "/v1/health/live") for name in self._site.nodes)
            self._verdict.check(Rule.ANSWERED, alive, "liveness failed while a service hung")

    def _without_redis(self, fault: AbstractContextManager[None]) -> None:
        with fault:
            self.evictions.evict()
            self.evictions.wait()

    def _freeze_a_publisher(self) -> None:
        site, victim = self._site, self.evictions.victim()
        name = self._chance.choice(["ltca", "pca"])
        waiters = (
            "SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock' "
            f"AND query_start < now() - interval '{DATABASE_TIMEOUT} s'"
        )

        def require(wait: Callable[[], object]) -> None:
            try:
                wait()
            except GaveUp as error:
                self._verdict.check(Rule.NOT_HELD_UP, False, str(error))
            else:
                self._verdict.check(Rule.NOT_HELD_UP, True, "")

        def is_unhealthy() -> bool:
            return site.get(name, "/v1/health") is None

        with (
            probe(site.nodes[name], "publisher.Publisher", name) as publisher,
            _frozen(publisher("take_the_lock")),
        ):
            self.evictions.evict(victim)
            require(lambda: wait_for(is_unhealthy, "health to say so", DATABASE_TIMEOUT))
            require(lambda: self.evictions.wait(2 * DATABASE_TIMEOUT))
            self._verdict.check(Rule.NOT_HELD_UP, not site.query(name, waiters), "a waiter is left")

    def _wrong_clock(self, *, restart: bool) -> None:
        site, victim = self._site, self.evictions.victim()
        names = self._chance.choice([["ltca"], ["pca"], list(site.nodes)])
        offset = self._chance.choice(_JUMPS)
        # Time that a clock and every peer's call past may be archived, and is then not revoked.
        with self._clocks_off(names, min(offset, _ALL_AHEAD) if names[1:] else offset):
            for name in names if restart else ():
                site.kill(name)
                site.serve(name)
            time.sleep(1)
            self.evictions.evict(victim)
            time.sleep(4)

    def _confirm_a_fast_clock(self) -> None:
        """So fast that a vehicle's whole stock seems to be due for the archive."""
        victim, ahead = self.evictions.victim(), self._traffic.first - int(time.time()) + 3 * 3600
        for name in ("ltca", "pca"):
            with self._clocks_off([name], ahead):
                with suppress(SecmaceError):  # as it should, while the peers disagree
                    self._site.nodes[name].run("clock", "confirm")
                self._site.nodes[name].run("archive")
        self.evictions.evict(victim)

    @contextmanager
    def _clocks_off(self, names: list[str], offset: int) -> Iterator[None]:
        def set_all(offset: int) -> None:
            for name in names:
                self._site.clocks[name].set(offset)
            time.sleep(_CLOCK_FOLLOWED)

        set_all(offset)
        try:
            yield
        finally:
            set_all(0)

    def _wrong_database(self) -> None:
        nodes = self._site.nodes
        for database in ("", nodes["pca"].environment["DATABASE_URL"]):
            with closing(Node(nodes["ltca"].home, {"DATABASE_URL": database})) as shell:
                refused = is_refused(partial(shell.run, "operator", "add", "intruder"))
            self._verdict.check(Rule.RECOVERS, refused, "a command worked on the wrong database")


@contextmanager
def _frozen(process: int) -> Iterator[None]:
    os.kill(process, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(process, signal.SIGKILL)


@contextmanager
def _stopped(redis: RedisServer) -> Iterator[None]:
    redis.stop()
    try:
        yield
    finally:
        redis.start()
