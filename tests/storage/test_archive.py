from hashlib import sha256
from itertools import count

import pytest
from django.db import DatabaseError, connection

import ltca.resolving
import pca.resolving
from authority.issuance import archive, domains
from authority.models import (
    ArchivePartition,
    AuditEntry,
    Authority,
    ClockState,
    Recovery,
    Revocation,
)
from authority.storage import compiled_sql, packed_text, partitions
from ltca import archive as ltca_archive
from ltca.models import ArchivedTicket, Exchange, Ticket
from pca import archive as pca_archive
from pca import issuing
from pca.models import ArchivedBatch, ArchivedSerial, Batch, Pseudonym
from tests.issuance.checks import flip_s, refused
from tests.revocation.probes import both_formats, states
from vpki.errors import Refusal, SecmaceError
from vpki.hashes import new_rnd
from vpki.keys import jws
from vpki.period import DAY, Period
from vpki.policy import Policy
from vpki.protocol import tickets

LIVE = (Ticket, Exchange, Batch, Pseudonym)


def archive_after(world, seconds):
    world.wait(seconds)
    world.run_tasks("archive_records")


def origins(world, pseudonym):
    """What each authority says of it, from the PCA to the home LTCA."""
    host = world.authority(world.directory.verify_pseudonym(pseudonym).pca.name)
    batch = pca.resolving.find_pseudonym(host, pseudonym.encoded)
    found = [pca.resolving.origin_of(*batch, pseudonym.key)]
    while ticket := found[-1].get("ticket"):
        issuer = jws.read(ticket, tickets.Ticket).unverified.iss
        host = world.authority(world.directory.get(issuer).name)
        found.append(ltca.resolving.origin_of(ltca.resolving.find_ticket(host, ticket)))
    return found


@both_formats
def test_the_answers_are_the_same_from_the_archive(world, domain):
    abroad, name = {"north": "south", "south": "north"}[domain], f"pca-{domain}"
    native, visitor = world.vehicle(domain), world.vehicle(abroad)
    good, revoked = native.pseudonyms(name), visitor.pseudonyms(name, via=[f"ltca-{domain}"])
    world.run_case(revoked[0].encoded, "revoke-pseudonyms")
    home = world.authority(native.ltca)

    def answers():
        return (
            [origins(world, pseudonym) for pseudonym in (*good[::3], *revoked[::9])],
            pca.resolving.look_up(world.authority(name), [each.serial for each in good]),
            ltca.resolving.latest_tickets(home, native.record, 5),
            (states(world, good), states(world, revoked)),
        )

    before = answers()
    archive_after(world, 3600)
    assert not any(model.objects.exists() for model in LIVE)
    assert answers() == before and before[-1] == ({"good"}, {"revoked"})
    assert all(len(row.record) < 360 for row in ArchivedBatch.objects.all())
    assert len({origin[0]["rnd"] for origin in before[0]}) == 6
    nearly = good[0].serial[:-1] + bytes([good[0].serial[-1] ^ 1])
    assert not pca.resolving.look_up(world.authority(name), [nearly, b"", good[0].serial[:8]])

    stock = visitor.pseudonyms(name, via=[f"ltca-{domain}"])
    assert world.run_case(good[0].encoded, "revoke-pseudonyms").state == "done"
    case = world.run_case(revoked[0].encoded)
    assert (case.state, case.hops.count()) == ("done", 3)
    assert (states(world, stock), states(world, good)) == ({"revoked"}, {"good"})


def test_halves_of_two_serials_do_not_show_that_they_share_a_batch(world):
    first, second, *_ = world.vehicle().pseudonyms("pca-north")
    spliced = [first.serial[:n] + second.serial[n:] for n in range(4, 13)]
    archive_after(world, 3600)
    assert states(world, [first, second]) == {"good"}
    assert not pca.resolving.look_up(world.authority("pca-north"), spliced)


def test_a_crash_in_the_middle_loses_and_doubles_nothing(world, monkeypatch):
    vehicle = world.vehicle()
    firsts = [vehicle.pseudonyms("pca-north", vehicle.cell(n))[0] for n in range(3)]
    before, insert, calls = [origins(world, each) for each in firsts], partitions.insert, count(1)

    def crashing(model, rows):
        insert(model, rows)
        if next(calls) % 4 == 0:
            raise DatabaseError("the power is cut")

    monkeypatch.setattr(archive, "AT_ONCE", 1)
    monkeypatch.setattr(partitions, "insert", crashing)
    world.wait(3600)
    for left in (2, 1):
        with pytest.raises(DatabaseError):
            sum(pca_archive.move_ended(world.authority("pca-north"), world.now))
        assert Batch.objects.count() == left
        assert [origins(world, each) for each in firsts] == before
    assert sum(pca_archive.move_ended(world.authority("pca-north"), world.now)) == 1
    assert (ArchivedBatch.objects.count(), ArchivedSerial.objects.count()) == (3, 30)


def test_a_clock_that_is_ahead_archives_nothing_even_when_it_has_drawn_the_mark(world):
    world.vehicle().pseudonyms("pca-north")
    world.jump(DAY)
    ClockState.objects.update(confirmed=world.now - DAY // 2)
    world.run_tasks("archive_records")
    assert Batch.objects.exists() and Ticket.objects.exists()


def test_days_of_a_fast_clock_archive_no_stock_that_is_still_to_come(empty_world):
    world = empty_world.populate(north=Policy(max_advance=7 * DAY))
    vehicle, start = world.vehicle(), world.now
    vehicle.pseudonyms("pca-north", vehicle.cell(4 * 144))
    world.jump(100 * DAY)
    ClockState.objects.update(
        watermark=start + 3 * DAY, confirmed=start + 6 * DAY
    )  # after three days
    world.run_tasks("archive_records")
    assert Batch.objects.exists() and Ticket.objects.exists()


@pytest.mark.parametrize("target", ["pca-north", "ltca-south"])
def test_an_archived_ticket_is_not_spent_again_when_the_clock_goes_back(world, target):
    vehicle = world.vehicle()
    ticket = vehicle.ticket(target)
    spend = vehicle.spend if target == "pca-north" else lambda t: vehicle.exchange(t, "pca-south")
    spend(ticket)
    archive_after(world, 3600)
    world.jump(-3600)
    with refused("expired"):
        spend(ticket)
    with refused("overlap"):
        vehicle.ticket(target)
    assert world.vehicle().ticket(target)


def test_a_request_that_archiving_overtakes_gets_nothing(world):
    vehicle = world.vehicle()
    ticket, earlier = vehicle.ticket("pca-north"), world.authority("pca-north")
    vehicle.spend(ticket)
    second, then = vehicle.pseudonym_request(ticket), world.now
    archive_after(world, 3600)
    with pytest.raises(Refusal, match="ticket expired"):
        issuing.issue_pseudonyms(earlier, second, then)
    world.jump(-3600)
    with refused("expired"):
        vehicle.send("pca-north", second)


def test_a_period_that_began_long_ago_must_clear_the_vehicles_archived_tickets(world):
    world.force_policy(Policy("P1"))
    vehicle, start = world.vehicle(), world.now
    vehicle.ticket("pca-north", Period(start, start + 600))
    archive_after(world, 3600)
    assert not Ticket.objects.exists()
    with refused("overlap") as caught:
        vehicle.ticket("pca-north", Period(start + 599, world.now + 60))
    assert caught.value.extra["end"] == start + 600
    assert vehicle.ticket("pca-north", Period(start + 600, world.now + 60))
    assert world.vehicle().ticket("pca-north", Period(start, world.now + 60))


def test_an_exchange_is_repeated_whole_until_it_ends(empty_world):
    world = empty_world.populate(north=Policy("P1"))
    vehicle, start, rnds = world.vehicle(), world.now, [new_rnd(), new_rnd()]
    ticket = vehicle.ticket("ltca-south", Period(start, start + 7200))
    periods = [Period(start, start + 600), Period(start + 6600, start + 7200)]
    first = vehicle.exchange(ticket, "pca-south", periods, rnds)
    archive_after(world, 3600)
    assert vehicle.exchange(ticket, "pca-south", periods, rnds) == first
    archive_after(world, DAY)
    south = world.authority("ltca-south")
    for each in first:
        assert ltca.resolving.find_ticket(south, each.jws).exchange.ticket == ticket.jws
    assert not Exchange.objects.exists()


def stored(model, column):
    place = "ctid" if connection.vendor == "postgresql" else "rowid"
    with connection.cursor() as cursor:
        cursor.execute(f"SELECT {column} FROM {model._meta.db_table} ORDER BY {place}")
        return [value % 2**64 for (value,) in cursor.fetchall()]


@pytest.mark.one_server
def test_the_archive_is_written_in_key_order_and_not_as_requests_came(world):
    for _ in range(8):
        world.vehicle().pseudonyms("pca-north")
    archive_after(world, 3600)
    for keys in (stored(ArchivedTicket, "key"), stored(ArchivedBatch, "shard")):
        assert len(keys) == 8 and keys == sorted(keys)
    assert (heads := stored(ArchivedSerial, "head")) == sorted(heads)


def test_records_are_withheld_to_the_second_and_dropped_by_the_day(world):
    domains.change_periods(domains.find_domain("north"), "test", world.now, 2 * DAY, None)
    vehicle = world.vehicle()
    first, second = (vehicle.pseudonyms("pca-north", vehicle.cell(n)) for n in (0, 1))
    world.run_case(first[0].encoded, "revoke-pseudonyms")
    archive_after(world, 3600)
    for wait, state in (
        (first[-1].period.end + 2 * DAY - 1 - world.now, "revoked"),
        (1, "unknown"),
    ):
        world.wait(wait)
        world.run_tasks("purge_records")
        assert (states(world, first), states(world, second)) == ({state}, {"good"})
    assert world.run_case(first[0].encoded, "identify").state == "records-deleted"
    assert world.run_case(second[0].encoded, "identify").state == "done"
    assert len(list(ltca_archive.of_vehicle(world.authority("ltca-north"), vehicle.record.pk))) == 1

    statements = []
    world.wait(DAY)
    with connection.execute_wrapper(lambda run, sql, *a: statements.append(sql) or run(sql, *a)):
        world.run_tasks("purge_records")
    gone = (ArchivePartition, ArchivedTicket, ArchivedBatch, ArchivedSerial, Revocation)
    assert not any(model.objects.exists() for model in gone)
    assert AuditEntry.objects.filter(action="records-deleted").count() == 2
    dropped = sum(sql.startswith("DROP TABLE") for sql in statements)
    assert dropped == (2 if connection.vendor == "postgresql" else 0)


def test_a_jws_comes_back_exactly_however_it_was_written(world):
    vehicle = world.vehicle()
    ticket = vehicle.ticket("pca-north").jws
    for usual in (ticket, flip_s(ticket), Ticket.objects.get().request):
        assert len(packed_text.pack(usual)) < 0.42 * len(usual)
    payloads = (b"{ }", b'"%s="' % (b"z" * 43), b'"%s"' % (b"z" * 45), b"\0\1\2\3", b"\xff")
    odd = [jws.sign_bytes(payload, "odd", vehicle.key) for payload in payloads]
    for text in (ticket, *odd, "", "..", "a.b.c", f"{ticket}==", f" {ticket}", '{"é":"\3"}'):
        assert packed_text.unpack(packed_text.pack(text)) == text


def test_no_sample_ever_changes_and_a_later_one_leaves_old_records_readable(world, monkeypatch):
    assert [sha256(each).hexdigest()[:16] for each in packed_text.SAMPLES] == ["98a3ce0173617fe2"]
    ticket = world.vehicle().ticket("pca-north").jws
    old = packed_text.pack(ticket)
    with monkeypatch.context() as later:
        later.setattr(packed_text, "SAMPLES", (*packed_text.SAMPLES, b'"kind":"'))
        new = packed_text.pack(ticket)
        assert (old[0], new[0]) == (2, 4)
        assert packed_text.unpack(old) == packed_text.unpack(new) == ticket
    with pytest.raises(SecmaceError, match="needs a newer release"):
        packed_text.unpack(new)


@pytest.mark.parametrize("model", [Authority, Recovery])
def test_compiled_sql_refuses_a_model_whose_columns_it_cannot_convert(db, model):
    with pytest.raises(TypeError, match="needs converting"):
        compiled_sql.find(model, id=1)


def test_large_batches_move_a_few_at_a_time(world, monkeypatch):
    vehicle = world.vehicle()
    for ahead in range(3):
        vehicle.pseudonyms("pca-north", vehicle.cell(ahead))
    monkeypatch.setattr(archive, "_BYTES_AT_ONCE", 2.5 * len(Batch.objects.first().packed))
    world.wait(3600)
    assert list(pca_archive.move_ended(world.authority("pca-north"), world.now)) == [2, 1]


@pytest.mark.one_server
def test_serials_that_were_archived_day_by_day_are_found_after_the_upgrade(world, monkeypatch):
    if connection.vendor != "postgresql":
        pytest.skip("SQLite has always had one table")

    def set_by_day(by_day):
        monkeypatch.setattr(ArchivedSerial, "by_day", by_day)

    set_by_day(True)
    with connection.schema_editor() as editor:
        editor.execute("DROP TABLE pca_archivedserial")
        partitions.create_table(editor, ArchivedSerial)
    vehicle, held = world.vehicle(), []
    for _ in range(2):
        held += vehicle.pseudonyms("pca-north")
        archive_after(world, DAY)

    def tables():
        names = connection.introspection.get_table_list(connection.cursor())
        return sum(each.name.startswith("pca_archivedserial") for each in names)

    assert tables() == 3
    set_by_day(False)
    with connection.schema_editor() as editor:
        partitions.join(editor, ArchivedSerial)
    assert tables() == 1 and states(world, held) == {"good"}
