"""Vehicles that keep asking, whatever happens to the servers."""

import threading
from contextlib import suppress

from tests.production.cluster import POLICY
from tests.production.rig import new_unit, raw_vehicle
from tests.support.raw_vehicle import now
from vpki.encoding import wire
from vpki.errors import Code, Refusal, Unreachable
from vpki.formats.registry import read_pseudonym
from vpki.protocol.messages import PseudonymAnswer
from vpki.transport import HttpsTransport


class Tap(HttpsTransport):
    """Notes each pseudonym that a PCA sent. While `dropping`, loses every other good answer."""

    def __init__(self):
        super().__init__(30)
        self.sent, self.dropping, self.dropped, self._last = {}, False, set(), None

    def request(self, method, url, **options):
        answer = super().request(method, url, **options)
        if method == "POST" and answer.status == 200:
            route = url.rpartition("/")[2]
            if route == "pseudonyms":
                for issued in wire.decode(answer.body, PseudonymAnswer, "it").pseudonyms:
                    self.sent[issued.certificate] = read_pseudonym(issued.certificate)
            if self.dropping and self._last != route:
                self._last = route
                self.dropped.add(route)
                raise Unreachable("the answer was lost")
        return answer


class Driver:
    """An `Obu` that fetches one interval after another."""

    def __init__(self, site, name):
        self.name, self.tap = name, Tap()
        self.intervals, self.failures, self.evicted = 0, 0, False
        self._first = POLICY.cell(now() + 1200)
        self.stop = threading.Event()
        self._enrol(site)

    def _enrol(self, site):
        self.unit = new_unit(site, self.tap)
        self.unit.enrol(site.register("ltca", self.name))

    def drive(self):
        """Ends only between intervals, so that none is left half done."""
        while not self.stop.wait(0.7):
            cell = POLICY.cell(self._first.start + self.intervals * POLICY.refill_interval)
            for _ in range(300):
                try:
                    self._fetch(cell)
                    break
                except Unreachable:
                    self.failures += 1
                    threading.Event().wait(0.2)
                except Refusal as refusal:
                    if refusal.code != Code.REVOKED:
                        raise
                    self.evicted = True
                    return
            else:
                raise AssertionError(f"{self.name} never got {cell}")
            self.intervals += 1

    def _fetch(self, cell):
        self.unit.fetch(cell)


class Cheat(Driver):
    """Asks for each interval twice, and spends each ticket twice, with new keys every time."""

    def _enrol(self, site):
        self._raw = raw_vehicle(site, self.name)
        self._raw.transport = self.tap

    def _fetch(self, cell):
        for _ in range(2):
            with suppress(Refusal):
                ticket = self._raw.ticket("pca", cell)
                self._raw.spend(ticket)
                self._raw.spend(ticket)
