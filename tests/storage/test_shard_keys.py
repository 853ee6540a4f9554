"""What Citus needs of the tables and of issuing, checked on PostgreSQL without it."""

import re

import pytest
from django.db import IntegrityError, connection, transaction

from authority.storage.distributing import distribute
from authority.storage.shards import sharded_models
from ltca.models import Exchange, Ticket
from pca.models import Batch
from tests.etsi.conftest import endpoint  # noqa: F401
from tests.etsi.rig import AA
from vpki.errors import SecmaceError

TABLES = [model._meta.db_table for model in sharded_models()]
_TOUCHED = re.compile(rf'(?:FROM|INTO|UPDATE|JOIN) "?({"|".join(TABLES)})\b"?( \([^)]*\))?')


@pytest.fixture(autouse=True)
def _postgresql(db):
    if connection.vendor != "postgresql":
        pytest.skip("SQLite is never sharded")


def test_every_constraint_has_the_shard_key_and_no_foreign_key_ties_a_table_down():
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT pg_get_indexdef(indexrelid) FROM pg_index "
            "WHERE indrelid = ANY(%s::regclass[]) AND (indisunique OR indisexclusion)",
            [TABLES],
        )
        keys = [definition.partition(" WHERE ")[0] for (definition,) in cursor.fetchall()]
        cursor.execute(
            "SELECT conname FROM pg_constraint "
            "WHERE contype = 'f' AND ARRAY[conrelid, confrelid]::regclass[] && %s::regclass[]",
            [TABLES],
        )
        assert cursor.fetchall() == []
    assert len(TABLES) == 7 and len(keys) >= 8
    assert [key for key in keys if not re.search(r"\bshard\b", key)] == []


def test_a_copy_of_a_row_cannot_hide_in_another_shard(world):
    world.vehicle().pseudonyms("pca-south", via=["ltca-south"])
    for rows in (Ticket.objects.filter(exchange=None), Exchange.objects, Batch.objects):
        row = rows.get()
        row.pk, row.shard_key = None, lambda other=row.shard ^ 1: other
        with pytest.raises(IntegrityError, match="shard_follows"), transaction.atomic():
            row.save()


def tables_asked(action):
    """The sharded tables that `action` uses. Fails on a statement without the shard key."""
    found = []

    def note(execute, sql, parameters, many, context):
        result = execute(sql, parameters, many, context)
        for statement in context["cursor"].mogrify(sql, parameters).decode().split("; "):
            for table, columns in _TOUCHED.findall(statement):
                assert re.search(r"\bshard\b", columns) or re.search(
                    r'WHERE .*\bshard"? = +-?\d+', statement
                ), statement
                found.append(table)
        return result

    with connection.execute_wrapper(note):
        action()
    return set(found)


def test_every_statement_of_issuing_and_of_a_retry_names_its_shard(world):
    vehicle, rnd = world.vehicle(), bytes(32)

    def acquire_twice():
        for _ in range(2):
            ticket = vehicle.ticket("ltca-south", rnd=rnd)
            [ticket] = vehicle.exchange(ticket, "pca-south", rnds=[rnd])
        request = vehicle.pseudonym_request(ticket)
        assert vehicle.send("pca-south", request) == vehicle.send("pca-south", request)

    assert tables_asked(acquire_twice) == {t for t in TABLES if "archived" not in t}


def test_so_does_every_statement_of_the_etsi_door(endpoint):  # noqa: F811
    station = endpoint.station()
    request = station.authorization(endpoint.world.now)

    def authorize():
        assert [endpoint.send(AA, request).code for _ in range(2)] == [0, 0]
        assert endpoint.authorize(station).code == 0

    assert tables_asked(authorize) == {"ltca_ticket", "pca_batch", "pca_pseudonym"}


@pytest.mark.one_server
def test_distributing_without_citus_says_what_is_missing():
    with pytest.raises(SecmaceError, match="CREATE EXTENSION citus"):
        list(distribute())
