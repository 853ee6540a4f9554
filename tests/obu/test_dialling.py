"""What a unit does while a handshake is under way, which the server can time."""

from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest

from obu import Unreachable
from obu.store import FileStore
from obu.store.records import Order
from vpki.keys import SoftwareKey, encode_key
from vpki.transport import HttpsTransport


class Dialler(HttpsTransport):
    def __init__(self, network):
        self.request, self.dialled, self.dead = network.request, [], False

    @contextmanager
    def dialling(self, url, issuers, identity):
        if self.dead:
            raise Unreachable("no network")
        self.dialled.append(urlsplit(url).hostname.partition("-")[0])
        yield


class SlowKey:
    def __init__(self):
        key = SoftwareKey.generate()
        self.public_key, self.sign = key.public_key, key.sign


def refill(world):
    policy = world.authority("ltca-north").entry.policy_at(world.now)
    return policy.next_refill(policy.cell(world.now + 600), world.now)


@pytest.mark.parametrize(
    ("new_key", "dialled"), [(SoftwareKey.generate, ["ltca", "pca"]), (SlowKey, ["ltca"])]
)
def test_a_pca_cannot_time_a_key_that_is_not_in_memory(fleet, new_key, dialled):
    transport = Dialler(fleet.network)
    unit = fleet.enrolled(transport=transport)
    assert len(unit.acquire(refill(fleet.world), keys=[new_key() for _ in range(10)])) == 10
    assert transport.dialled == dialled


def test_a_pca_cannot_time_many_keys(fleet, monkeypatch):
    monkeypatch.setattr("obu.supply.orders._PROOFS_IN_A_HANDSHAKE", 9)
    transport = Dialler(fleet.network)
    assert len(fleet.enrolled(transport=transport).acquire(refill(fleet.world))) == 10
    assert transport.dialled == ["ltca"]


def test_the_order_and_its_keys_are_on_disk_before_the_request_leaves(fleet):
    unit, found = fleet.enrolled(on_disk=True, transport=Dialler(fleet.network)), []

    def look(send):
        other = FileStore(fleet.home)
        found.extend(len(order.keys) for order in other.all(Order))
        other.close()
        return send()

    fleet.network.meddle["/v1/tickets"] = look
    pseudonyms = unit.fetch(fleet.next(600, after=600))
    assert sum(found) == len(pseudonyms) >= 10


def test_a_call_that_finds_no_network_keeps_its_keys_for_the_next(fleet):
    transport = Dialler(fleet.network)
    unit = fleet.enrolled(transport=transport)
    transport.dead, keys = True, [SlowKey() for _ in range(10)]
    with pytest.raises(Unreachable):
        unit.acquire(refill(fleet.world), keys=keys)
    transport.dead = False
    got = unit.acquire(refill(fleet.world))
    assert [pseudonym.key for pseudonym in got] == [encode_key(key.public_key) for key in keys]
