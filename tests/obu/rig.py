"""Units on the in-process deployment, behind a network that a test can meddle with."""

import json
from dataclasses import replace
from itertools import count, pairwise
from urllib.parse import urlsplit

import pytest

from obu import Obu, Period, Refusal, Unreachable
from vpki.x509.identity import Role


class Killed(BaseException):
    """No handler of the unit catches it, as none runs after a power cut."""


class Network:
    """`meddle[path]` gets a function that sends the request, and returns the response."""

    def __init__(self, transport):
        self._transport = transport
        self.meddle = {}
        self.sent = []  # (authority, path, keywords)

    def request(self, method, url, **keywords):
        parts = urlsplit(url)
        self.sent.append((parts.netloc.removesuffix(".test"), parts.path, keywords))

        def send():
            return self._transport.request(method, url, **keywords)

        return self.meddle[parts.path](send) if parts.path in self.meddle else send()

    def count(self, path):
        return sum(sent == path for _, sent, _ in self.sent)

    def body(self, path):
        """That of the last request to `path`."""
        return json.loads(next(k["body"] for _, sent, k in reversed(self.sent) if sent == path))

    def alter(self, path, change):
        """`change` edits the JSON answer in place."""

        def altered(send):
            response = send()
            answer = json.loads(response.body)
            change(answer)
            return replace(response, body=json.dumps(answer).encode())

        self.meddle[path] = altered

    def lose_next_answer(self, path):
        def lose(send):
            del self.meddle[path]
            assert send().status == 200
            raise Unreachable("the answer was lost")

        self.meddle[path] = lose


class Fleet:
    def __init__(self, world, folder, stack):
        self.world, self.network = world, Network(world.transport)
        self._folders, self._stack = (folder / f"obu{n}" for n in count()), stack
        self.home = None  # of the last unit that has one
        self.clock_error = 0  # of the units alone
        self._jumped = 0

    def create(self, domain="north", *, on_disk=False, **options):
        if on_disk:
            self.home = next(self._folders)
        home, url = self.home if on_disk else None, self.world.url(f"ltca-{domain}")
        unit = Obu.create(home, self.world.root_der, url, **self._wiring() | options)
        return self._stack.enter_context(unit)

    def enrolled(self, domain="north", **options):
        unit = self.create(domain, **options)
        unit.record, token = self.world.register(domain)
        unit.enrol(token)
        return unit

    def supplied(self, domain="north", **options):
        unit = self.enrolled(domain, **options)
        unit.fetch(self.next(600))
        return unit

    def reopen(self, **options):
        return self._stack.enter_context(Obu.open(self.home, **self._wiring() | options))

    def set_all_clocks(self, seconds):
        """The servers' and the units', with no time passing."""
        self.world.wait(seconds)
        self._jumped += seconds

    def add_pca(self, name, domain="north", format="x509"):
        self.world.add_authority(name, Role.PCA, domain, format)
        self.world.trust_each_other(name, f"ltca-{domain}")

    def next(self, seconds, after=0):
        return Period(self.world.now + after, self.world.now + after + seconds)

    def _wiring(self):
        return {
            "transport": self.network,
            "clock": lambda: self.world.now + self.clock_error,
            "monotonic": lambda: self.world.now - self._jumped,
        }


class Drive:
    """Stands in for the stop event, and looks at the unit at each pause."""

    def __init__(self, world, seconds, look=lambda: None):
        self._world, self._end, self._look = world, world.now + seconds, look

    def is_set(self):
        return self._world.now >= self._end

    def wait(self, seconds):
        if seconds:
            self._look()
            self._world.wait(-int(-seconds // 1))


def times_of(fleet, path):
    times = []
    fleet.network.meddle[path] = lambda send: times.append(fleet.world.now) or send()
    return times


def assert_covers(pseudonyms, period):
    """Every second of `period` has exactly one."""
    periods = [pseudonym.period for pseudonym in pseudonyms]
    assert all(first.end == second.start for first, second in pairwise(periods))
    assert Period(periods[0].start, periods[-1].end).covers(period)


def refusal(call, *arguments, **options):
    with pytest.raises(Refusal) as caught:
        call(*arguments, **options)
    return caught.value
