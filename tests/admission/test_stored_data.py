"""What anyone may ask for costs the same however much is stored."""

from contextlib import contextmanager

from django.db import connection

import pca.resolving
from authority.models import ArchivePartition
from authority.node import LocalAuthority
from authority.storage import shards
from ltca.eviction import evict
from tests.storage.test_archive import archive_after
from vpki.hashes import new_rnd
from vpki.keys import jws
from vpki.period import DAY
from vpki.protocol.tickets import RevokedTickets


@contextmanager
def statements():
    seen = []
    with connection.execute_wrapper(lambda run, *a: seen.append(a[:2]) or run(*a)):
        yield seen


def test_the_list_of_revoked_tickets_is_signed_once_for_all_and_shows_an_eviction_at_once(
    world, monkeypatch
):
    def listed():
        url = f"{world.url('ltca-north')}/v1/revoked-tickets"
        answer = world.transport.request("GET", url, issuers=None)
        claims = jws.read(answer.body, RevokedTickets).unverified
        assert 0 <= world.now - claims.time <= 5
        return len(claims.tickets)

    signed, sign = [], LocalAuthority.sign
    monkeypatch.setattr(
        LocalAuthority, "sign", lambda *given: signed.append(given[1]) or sign(*given)
    )
    for count in (1, 2):
        vehicle = world.vehicle()
        vehicle.ticket("pca-north")
        evict(world.authority("ltca-north"), vehicle.record, "stolen", "test", world.now)
        signed.clear()
        assert listed() == count
        world.wait(1)
        with statements() as seen:
            assert {listed() for _ in range(20)} == {count}
        assert len(signed) == 1
        assert all("LIMIT 1" in sql for sql, _ in seen if "listedticket" in sql)
    world.jump(-20)
    assert listed() == 2
    world.wait(3600)
    assert listed() == 0


def test_a_serial_that_was_never_issued_is_looked_up_once_however_many_days_are_archived(world):
    def work():
        with statements() as seen:
            assert not pca.resolving.look_up(world.authority("pca-north"), [b"\1" * 16])
        return seen

    vehicle, held, done = world.vehicle(), [], []
    for _ in range(3):
        held += vehicle.pseudonyms("pca-north")
        archive_after(world, DAY)
        done.append(work())
    assert ArchivePartition.objects.count() == 6 and done[0] == done[-1]
    serials = [each.serial for each in held]
    found = pca.resolving.look_up(world.authority("pca-north"), [*serials, new_rnd()[:16]])
    assert found.keys() == set(serials)
    assert not pca.resolving.look_up(world.authority("pca-south"), serials)
    if connection.vendor == "postgresql" and not shards.are_distributed():
        sql, values = done[-1][-1]
        with connection.cursor() as cursor:
            cursor.execute(f"EXPLAIN {sql}", values)
            assert "Append" not in str(cursor.fetchall())  # as of a table's partitions
