"""Verifying while every request hangs."""

import threading

import pytest

from obu import Code, Unreachable
from obu.network import discovery
from obu.network.discovery import in_background
from tests.obu.rig import refusal


class Silence:
    """A request ends only with the test. So a call that returns has not waited for it."""

    def __init__(self):
        self.asked, self.over, self.count = threading.Event(), threading.Event(), 0

    def request(self, *_, **__):
        self.count += 1
        self.asked.set()
        assert self.over.wait(60)
        raise Unreachable("timed out")


@pytest.fixture
def silence(fleet, monkeypatch):
    silence = Silence()
    silence.threads, silence.waits = [], []

    def watched(work, delay):
        thread = in_background(work, delay)
        silence.threads.append(thread)
        join = thread.join
        thread.join = lambda seconds: silence.waits.append(seconds) or join(seconds)
        return thread

    monkeypatch.setattr(discovery, "in_background", watched)
    yield silence
    silence.over.set()
    for thread in silence.threads:
        thread.join(60)


def test_a_known_issuer_never_waits_though_the_directory_is_stale(fleet, silence):
    sender = fleet.enrolled(on_disk=True)
    sender.fetch(fleet.next(600, after=4200))
    fleet.world.wait(4200)
    obu = fleet.reopen(transport=silence)
    assert obu.verify(sender.sign(b"x")).directory_stale
    assert silence.asked.wait(60)
    for _ in range(3):
        fleet.world.wait(61)
        assert obu.verify(sender.sign(b"x")).directory_stale
    assert (silence.waits, len(silence.threads), silence.count) == ([], 1, 1)


def test_an_unknown_issuer_waits_under_a_second_once_a_minute_in_any_process(fleet, silence):
    fleet.enrolled(on_disk=True)
    fleet.world.add_domain("east")
    stranger = fleet.supplied("east")
    for _ in range(3):
        obu = fleet.reopen(transport=silence)
        assert refusal(obu.verify, stranger.sign(b"x")).code == Code.UNTRUSTED
        assert silence.asked.wait(60)
    assert len(silence.waits) == 1
    assert silence.waits[0] < 1
    fleet.world.wait(60)
    refusal(obu.verify, stranger.sign(b"x"))
    assert len(silence.waits) == 2


def test_a_unit_with_no_directory_says_that_it_waits_for_one(fleet, silence):
    with pytest.raises(Unreachable, match="no directory yet"):
        fleet.create(transport=silence).verify(fleet.supplied().sign(b"x"))
