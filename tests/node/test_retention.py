from dataclasses import replace

import msgspec
import pytest

from authority.issuance import domains
from authority.models import AuditEntry, Revocation
from ltca.models import Exchange, Ticket
from pca.models import Batch, Pseudonym
from pca.tasks import purge_records
from tests.revocation.probes import both_formats, states
from vpki.errors import SecmaceError
from vpki.period import DAY


def keep_for(world, domain, days):
    domains.change_periods(domains.find_domain(domain), "test", world.now, days * DAY, None)


def purge_at(world, time):
    world.wait(time - world.now)
    world.run_tasks("purge_records")


@both_formats
def test_records_go_when_the_resolution_period_ends_and_a_later_case_says_so(world, domain):
    keep_for(world, domain, 2)
    vehicle = world.vehicle(domain)
    first, second = (vehicle.pseudonyms(f"pca-{domain}", vehicle.cell(n)) for n in (0, 1))
    deadline = first[-1].period.end + 2 * DAY
    purge_at(world, deadline - 1)
    assert world.run_case(first[0].encoded, "identify").state == "done"
    purge_at(world, deadline)
    assert [model.objects.count() for model in (Ticket, Batch, Pseudonym)] == [1, 1, 10]
    assert AuditEntry.objects.filter(action="records-deleted").count() == 2
    late = world.run_case(first[0].encoded)
    assert late.state == "records-deleted"
    assert "deleted when its resolution period had passed" in late.note
    assert world.run_case(second[0].encoded, "identify").state == "done"


def test_each_domain_keeps_a_visitors_records_for_its_own_period(world):
    keep_for(world, "north", 1)
    abroad = world.vehicle().pseudonyms("pca-south", via=["ltca-south"])
    purge_at(world, world.now + 2 * DAY)
    case = world.run_case(abroad[0].encoded)
    assert (case.state, case.hops.count()) == ("records-deleted", 2)
    assert case.note.startswith("ltca-north")
    purge_at(world, world.now + 90 * DAY)
    assert not any(model.objects.exists() for model in (Ticket, Exchange, Batch, Pseudonym))


def test_a_revoked_pseudonym_never_turns_good_as_its_records_go(world):
    pseudonyms = world.vehicle().pseudonyms("pca-north")
    world.run_case(pseudonyms[0].encoded, "revoke-pseudonyms")
    purge_at(world, world.now + DAY)
    assert states(world, pseudonyms) == {"revoked"}
    purge_at(world, world.now + 90 * DAY)
    assert states(world, pseudonyms) == {"unknown"}
    assert not Revocation.objects.exists()


def test_a_pca_keeps_records_for_a_day_whatever_an_entry_says(world, monkeypatch):
    end = world.vehicle().pseudonyms("pca-north")[-1].period.end
    ltca, entries = (
        world.authority("ltca-north").entry,
        world.authority("pca-north").directory.entries,
    )
    entry = msgspec.structs.replace(ltca.entry, resolution_period=-3600)
    monkeypatch.setitem(entries, ltca.id, replace(ltca, claims=entry))
    for time, kept in ((world.now, 1), (end + DAY - 1, 1), (end + DAY, 0)):
        world.wait(time - world.now)
        purge_records.run()
        assert Batch.objects.count() == kept


def test_a_batch_of_an_unknown_version_is_not_read(world):
    world.vehicle().pseudonyms("pca-north")
    batch = Batch.objects.get()
    assert len(batch.unpack()) == 10
    batch.packed = b"\x03" + batch.packed[1:]
    with pytest.raises(SecmaceError, match="stored in version 3"):
        batch.unpack()
