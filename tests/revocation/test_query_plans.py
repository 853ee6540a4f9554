"""No query of a case reads a table that grows with traffic, or all of an authority's part of it."""

import re
from itertools import product

import pytest
from django.db import connection

from authority.models import AuthorityKey
from authority.node import current_node
from tests.revocation.probes import states
from vpki.x509.identity import Role

GROWING = re.compile(
    "pca_pseudonym|pca_batch|ltca_ticket|ltca_exchange|vehicles_(?:ltc|vehicle)|authority_revocation"
)
# Every row of an authority shares these, so an index that is searched by them alone is no help.
COARSE = {"authority_id", "issuer", "key_id"}


def searches(sql, parameters):
    """For each step of the plan that reads a growing table: the step, and its index's columns."""
    with connection.cursor() as cursor:
        if connection.vendor == "sqlite":
            cursor.execute(f"EXPLAIN QUERY PLAN {sql}", parameters)
            for *_, step in cursor.fetchall():
                if GROWING.search(step) and step.startswith(("SCAN", "SEARCH")):
                    yield step, set(re.findall(r"(\w+)[=<>]", step))
            return
        cursor.execute(f"EXPLAIN (FORMAT JSON) {sql}", parameters)
        steps = [cursor.fetchone()[0][0]["Plan"]]
    for step in steps:
        steps += step.get("Plans", [])
        if "Scan" in step["Node Type"] and GROWING.fullmatch(step.get("Relation Name", "")):
            condition = step.get("Index Cond") or step.get("Recheck Cond", "")
            yield str(step), set(re.findall(r'\("?(\w+)"? [=<>]', condition))


def multiply(table, times, **changed):
    """Copy the table's first row, with other values in the `changed` columns."""
    with connection.cursor() as cursor:
        described = connection.introspection.get_table_description(cursor, table)
        names = [column.name for column in described if column.name != "id"]
        columns = ", ".join(f'"{name}"' for name in names)
        values = ", ".join(changed.get(name, f't."{name}"') for name in names)
        first = "serial" if table == "pca_pseudonym" else "id"
        cursor.execute(
            f"WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c WHERE n < {times}) "
            f"INSERT INTO {table} ({columns}) SELECT {values} "
            f"FROM c, (SELECT * FROM {table} ORDER BY {first} LIMIT 1) t"
        )


def fill():
    """Enough rows for PostgreSQL to plan as it would in service. SQLite needs none."""
    unique, past = "int8send(n)", "n * 600"
    multiply("vehicles_vehicle", 3000, identifier="'V' || n")
    multiply("vehicles_ltc", 3000, serial=unique, fingerprint=unique, vehicle_id="t.vehicle_id + n")
    holders = dict.fromkeys(("vehicle_id", "shard"), "t.vehicle_id + n")
    multiply("ltca_ticket", 3000, ik=unique, end=past, start="0", **holders)
    multiply("pca_pseudonym", 3000, serial=unique, batch_id="t.batch_id + n + 10")
    for host, ltca in product(current_node().authorities(), current_node().authorities(Role.LTCA)):
        place = {"authority_id": str(host.pk), "issuer": f"'{ltca.id}'"}
        for table in ("ltca_exchange", "pca_batch"):
            multiply(table, 500, ik="int4send(n)", shard="n", end=past, **place)
    for key in AuthorityKey.objects.values_list("pk", flat=True):
        listed = {"key_id": str(key), "listed_in": "1"}
        multiply("authority_revocation", 1000, serial=unique, expires=past, **listed)
    with connection.cursor() as cursor:
        cursor.execute("ANALYZE")


@pytest.mark.one_server
def test_resolving_revoking_and_status_search_by_index(world):
    earlier = world.vehicle().pseudonyms("pca-south", via=["ltca-south"])
    world.run_case(earlier[0].encoded, "revoke-pseudonyms")
    pseudonyms = world.vehicle().pseudonyms("pca-south", via=["ltca-south"])
    if connection.vendor == "postgresql":
        fill()
    queries = []

    def note(execute, sql, parameters, many, context):
        if GROWING.search(sql) and not sql.startswith("INSERT"):
            queries.append((sql, parameters))
        return execute(sql, parameters, many, context)

    with connection.execute_wrapper(note):
        world.run_case(pseudonyms[0].encoded)
        world.run_tasks("publish_crls", "follow_evictions")
        assert states(world, pseudonyms) == {"revoked"}

    found = [(step, columns, sql) for sql, p in queries for step, columns in searches(sql, p)]
    assert len({name for step, *_ in found for name in GROWING.findall(step)}) == 7
    # That index holds only the revocations that no CRL has yet.
    slow = {
        (s, sql) for s, columns, sql in found if columns <= COARSE and "not_yet_listed" not in s
    }
    assert not slow, "\n".join(f"{sql}\n  {step}" for step, sql in slow)
