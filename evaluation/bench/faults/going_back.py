"""The faults in which a node forgets what it signed: restores, and a snapshot that is put back.

The node's own hold is never touched. Cheaters try it, and traffic goes on beyond its end.
"""

import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import cycle

from evaluation.bench.faults.cheating import is_refused
from evaluation.bench.faults.decisions import Decisions
from evaluation.bench.faults.evictions import RECOVERY, Evictions
from evaluation.bench.faults.rules import Rule, Verdict
from evaluation.bench.faults.site import POLICY, Site
from evaluation.bench.faults.traffic import INTERVALS_EACH, Traffic
from vpki.period import CLOCK_SKEW

_SLOW = -6 * 3600


class GoingBack:
    def __init__(self, site: Site, traffic: Traffic, evictions: Evictions, verdict: Verdict):
        self._site, self._traffic, self._evictions = site, traffic, evictions
        self._verdict = verdict
        self.forgotten: list[tuple[float, float]] = []  # from a copy until the node is lost
        self._restored, self._slow = cycle(["pca", "ltca"]), cycle(["ltca", "pca"])
        self._snapped = cycle(["ltca", "pca"])

    def restore(self) -> None:
        name = next(self._restored)
        with self._forgetting(name, self._back_up):
            self._load(name)
            self._site.serve(name)

    def restore_on_a_slow_clock(self) -> None:
        site, name = self._site, next(self._slow)
        with self._forgetting(name, self._back_up):
            self._give_a_database(name)
            # To refuse a clock is safe. The second is the slowest that the backup cannot disprove.
            behind = int(time.monotonic() - self._backed_up_at) + CLOCK_SKEW // 2
            for offset in (_SLOW, -behind, 0):
                site.clocks[name].set(offset)
                site.nodes[name].end_shell()  # a new one has that clock at once
                if not is_refused(partial(site.nodes[name].run, "restore", site.folder / "backup")):
                    break
            site.serve(name)
            site.clocks[name].set(0)
            site.wait_until_ready(RECOVERY)

    def put_snapshot_back(self) -> None:
        site, name = self._site, next(self._snapped)
        with self._forgetting(name, self._take_snapshot):
            site.postgres.query(f"ALTER DATABASE snapshot RENAME TO {site.database_of(name)}")
            (site.folder / "snapshot").rename(site.nodes[name].home)
            site.serve(name)

    def lose_decisions(self) -> None:
        decisions = Decisions(self._site, self._traffic, self._evictions, self._verdict)

        def back_up_and_decide(name: str) -> None:
            self._back_up(name)
            decisions.make()

        with self._forgetting("ltca", back_up_and_decide):
            self._load("ltca")
            self._site.serve("ltca")
            decisions.check_and_enter_again()

    @contextmanager
    def _forgetting(self, name: str, copy: Callable[[str], None]) -> Iterator[None]:
        """The body brings the node back from the copy, once its home and database are gone."""
        site, traffic, evictions = self._site, self._traffic, self._evictions
        known, cheater, began = evictions.victim(), traffic.cheater(), time.monotonic()
        copy(name)
        evictions.evict(known)
        evictions.evict()
        evictions.wait()
        evictions.wait_for_copies(name)
        # The last is as far ahead as the policy allows, so that no shorter hold will do.
        cells, spends = [], []
        for start in (traffic.first, int(time.time()) + site.max_advance):
            cells.append(cell := POLICY.cell(start))
            cheater.acquire(cell)
            spends.append(cheater.tap.last_spend)

        def cheat() -> None:
            for cell, spend in zip(cells, spends, strict=True):
                refused = is_refused(partial(cheater.acquire, cell))
                self._verdict.check(Rule.ONE_IDENTITY, refused, "the freeze lets a cheater through")
                traffic.record.count("attempts_to_cheat")
                cheater.tap.last_spend = spend
                traffic.spend_again(cheater.tap)

        with traffic.starting_over():
            site.destroy(name)
            self.forgotten.append((began, time.monotonic()))
            yield
            cheat()
            evictions.require_published()
            site.nodes[name].run("reopen")
            self._go_beyond_the_hold(name)
            cheat()

    def _go_beyond_the_hold(self, name: str) -> None:
        """The freeze lasts as far ahead as vehicles may ask, so they are let ask further."""
        site, traffic = self._site, self._traffic
        holds = site.nodes[name].run("hold", "show")["refuses_before"]
        traffic.held_until = max(holds.get(name, 0), int(time.time()) + site.max_advance)
        stock = (INTERVALS_EACH + 5) * POLICY.refill_interval
        site.let_ask_until(traffic.first + stock)

    def _back_up(self, name: str) -> None:
        self._backed_up_at = time.monotonic()
        (self._site.folder / "backup").unlink(missing_ok=True)
        self._site.nodes[name].run("backup", self._site.folder / "backup")

    def _load(self, name: str) -> None:
        self._give_a_database(name)
        self._site.nodes[name].run("restore", self._site.folder / "backup")

    def _give_a_database(self, name: str) -> None:
        site = self._site
        site.nodes[name].environment["DATABASE_URL"] = site.postgres.new_database()
        site.distribute(name)

    def _take_snapshot(self, name: str) -> None:
        site = self._site
        node = site.kill(name)
        shutil.copytree(node.home, site.folder / "snapshot", ignore=lambda *_: [node.log.name])
        site.postgres.query(f"CREATE DATABASE snapshot TEMPLATE {site.database_of(name)}")
        site.serve(name)
