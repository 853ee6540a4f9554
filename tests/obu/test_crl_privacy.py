"""A PCA must not be able to recognise a vehicle by how it asks for CRLs."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import msgspec
import pytest

from authority.revocation import crls
from obu import BadAnswer
from obu.store import FILE_NAME
from obu.supply import FetchOptions
from tests.obu.test_messages import both_formats, crl_path


def requests_of(fleet, unit):
    fleet.network.sent.clear()
    unit.update_crls()
    return [sent for sent in fleet.network.sent if sent[1].startswith("/v1/crl")]


@both_formats
def test_two_units_ask_alike_whatever_each_was_told_before(fleet, domain):
    units, path = [fleet.create(), fleet.create()], crl_path(fleet, domain)
    for number, unit in enumerate(units):
        marks = dict.fromkeys(("etag", "last-modified", "set-cookie"), f'"{number}"')

        def mark(send, marks=marks):
            response = send()
            return replace(response, headers={**response.headers, **marks})

        fleet.network.meddle = {path: mark, f"{path}/delta": mark}
        unit.update_crls()
        unit.update_crls()
        fleet.world.wait(60)
        fleet.world.run_tasks("publish_crls")
    first, second = (requests_of(fleet, unit) for unit in units)
    assert first == second
    assert [path.endswith("/delta") for _, path, _ in first] == [True, True]


def test_a_304_that_was_not_asked_for_is_a_bad_answer(fleet):
    unit, path = fleet.create(), crl_path(fleet, "north")
    unit.update_crls()
    unit.update_crls()
    fleet.network.meddle[f"{path}/delta"] = lambda send: replace(send(), status=304, body=b"")
    with pytest.raises(BadAnswer):
        unit.update_crls()


def test_a_crl_stored_with_an_etag_opens_and_the_etag_is_not_sent(fleet):
    unit = fleet.create(on_disk=True)
    unit.update_crls()
    states = unit.update_crls()
    with closing(sqlite3.connect(fleet.home / FILE_NAME)) as database, database:
        rows = database.execute("SELECT id, value FROM record WHERE kind = 'KnownCrl'").fetchall()
        assert len(rows) == 4
        for name, value in rows:
            marked = msgspec.msgpack.encode(msgspec.msgpack.decode(value) | {"etag": '"mark"'})
            database.execute("REPLACE INTO record VALUES ('KnownCrl', ?, ?)", (name, marked))
    reopened = fleet.reopen()
    asked = requests_of(fleet, reopened)
    assert [(path[-6:], k["headers"]) for _, path, k in asked] == [("/delta", {})] * 2
    assert reopened.update_crls() == states


def test_a_crl_that_is_soon_due_does_not_set_when_the_unit_asks_again(fleet):
    world, unit = fleet.world, fleet.create()
    world.wait(crls.crl_lifetime() - 5)
    assert {state.next_update - world.now for state in unit.update_crls()} == {5}
    assert 30 <= unit._upkeep(FetchOptions(), 0)._update_crls() <= 60
