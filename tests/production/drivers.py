"""Vehicles that keep asking, whatever happens to the servers."""

import threading
import uuid
from contextlib import suppress

from tests.production.cluster import POLICY
from tests.production.rig import new_unit, raw_vehicle
from tests.support.raw_vehicle import now, stamp
from vpki.encoding import wire
from vpki.errors import Code, Refusal, Unreachable
from vpki.formats.registry import read_pseudonym
from vpki.keys import jws
from vpki.keys.custody import open_key
from vpki.protocol.calls import post
from vpki.protocol.messages import PseudonymAnswer, Wrapped
from vpki.protocol.resolution import ResolvePseudonym, ResolveTicket, follow, issuer_of
from vpki.transport import HttpsTransport


class Tap(HttpsTransport):
    """Notes each pseudonym that a PCA sent. While `dropping`, loses every other good answer."""

    def __init__(self):
        super().__init__(30)
        self.sent, self.dropping, self.dropped, self._last = {}, False, set(), None
        self.unavailable = 0  # a unit's own retries hide a short outage from its driver

    def request(self, method, url, **options):
        answer = super().request(method, url, **options)
        self.unavailable += answer.status == 503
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

    retry_after = 0.2

    def __init__(self, site, name, tap=None):
        self.name, self.tap = name, tap or Tap()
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
                    threading.Event().wait(self.retry_after)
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


def resolver(directory, home):
    """Follows a pseudonym to its vehicle's id, with the key of the RA in `home`."""
    [key_file] = home.glob("keys/ra-*")
    key, ra = open_key(home, str(key_file), None), directory.find("ra")

    def ask(link, kind, **fields):
        authority = issuer_of(link)
        order = kind(iss=ra.id, aud=authority.id, case=str(uuid.uuid4()), **stamp(), **fields)
        body, path = Wrapped(jws.sign(order, key)), f"/v1/ra/{kind.KIND}"
        reply = post(HttpsTransport(30), authority, path, body, Wrapped, now())
        return follow(link, reply.jws, directory)

    def resolve(pseudonym):
        link = directory.verify_pseudonym(pseudonym)
        ticket = ask(link, ResolvePseudonym, pseudonym=pseudonym.encoded)
        return ask(ticket, ResolveTicket, ticket=ticket.jws).vehicle_id

    return resolve
