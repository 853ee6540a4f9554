"""A node that has been busy. The rows have real shapes, and random bytes for contents."""

import os

from django.db import connection

from authority import audit
from authority.models import AuditEntry, AuditHead, Counter, Revocation
from ltca.models import Ticket
from pca.models import Batch, Pseudonym
from ra.models import Case, Report
from vehicles.importing.fleet import _insert
from vehicles.models import Ltc, Vehicle

_AT_ONCE = 2000


def pages(scene):
    """By name: an address, and what to post to it."""
    record, vehicles = scene.vehicle.record, "/ltca-north/vehicles/"
    return {
        "Dashboard": ("/", None),
        "Dashboard, 24 hours": ("/?span=day", None),
        "Vehicles": (vehicles, None),
        "Vehicles, the oldest page": (f"{vehicles}?before={record.pk + 51}", None),
        "Vehicles, suspended": (f"{vehicles}?status=suspended", None),
        "Vehicles, flagged": (f"{vehicles}?flag=raised", None),
        "Search by id": (f"{vehicles}?q={record.identifier}", None),
        "Search by LTC serial": (f"{vehicles}?q={record.ltcs.get().serial.hex()}", None),
        "Search by fragment": (f"{vehicles}?q={record.identifier[3:]}", None),
        "Suggestions": (f"{vehicles}suggest/?q=CAR", None),
        "One vehicle": (f"{vehicles}{record.pk}/", None),
        "Pseudonym status": ("/pca-north/status/", {"text": scene.pseudonyms[0].serial.hex()}),
        "CRLs": ("/pca-north/crls/", None),
        "Cases": ("/ra/cases/", None),
        "Reports": ("/ra/reports/", None),
        "Audit log": ("/audit/", None),
        "Audit log, one authority": ("/audit/?authority=ra", None),
        "Operators": ("/operators/", None),
    }


def load(client, address, form):
    response = client.post(address, form) if form else client.get(address)
    assert response.status_code == 200, address


def count_a_day(world):
    names = ("tickets", "pseudonyms", "revocations", "refused:overlap", "refused:clock-skew")
    pk = world.authority("ltca-north").pk
    Counter.objects.bulk_create(
        Counter(authority_id=pk, minute=world.now - 60 * minute, name=name, value=minute)
        for minute in range(1, 1440)
        for name in names
    )


def grow(scene, vehicles):
    """Up to this many, each with an LTC, a ticket, ten pseudonyms and an audit entry.

    Every tenth is suspended, flagged and reported, and has a case and a revoked pseudonym.
    """
    for first in range(Vehicle.objects.count(), vehicles, _AT_ONCE):
        _add(scene, range(first, min(first + _AT_ONCE, vehicles)))
    audit.write_checkpoint(scene.world.now)
    scene.world.run_tasks("publish_crls")
    if connection.vendor == "postgresql":  # as autovacuum would
        connection.cursor().execute("ANALYZE")


def _add(scene, numbers):
    world, now, random = scene.world, scene.world.now, os.urandom
    ltca, pca, ra = (world.authority(name) for name in ("ltca-north", "pca-north", "ra"))
    period, ltca_key, pca_key = {"start": now, "end": now + 600}, ltca.key_at(now), pca.key_at(now)
    odd = {"status": "suspended", "flagged_at": now}
    vehicles = Vehicle.objects.bulk_create(
        Vehicle(
            authority_id=ltca.pk,
            identifier=f"CAR{n:014}",
            registered_at=now,
            **{"description": "Delivery van, depot 3", **(odd if n % 10 == 0 else {})},
        )
        for n in numbers
    )
    ltcs = Ltc.objects.bulk_create(
        Ltc(
            **{"vehicle": vehicle, "key_id": ltca_key.pk, "certificate": random(450), **period},
            serial=random(16),
            fingerprint=random(32),
            public_key=random(33),
        )
        for vehicle in vehicles
    )
    Ticket.objects.bulk_create(
        Ticket(authority_id=ltca.pk, ik=random(32), vehicle=ltc.vehicle, ltc=ltc, **period)
        for ltc in ltcs
    )
    batches = Batch.objects.bulk_create(
        Batch(authority_id=pca.pk, issuer=ltca.id, ik=random(32), end=now + 600) for _ in numbers
    )
    columns = ("serial", "batch_id", "position", "key_id", "end", "shard")
    for position in range(10):
        rows = [
            (random(16), batch.pk, position, pca_key.pk, now + 600, batch.shard)
            for batch in batches
        ]
        _insert(Pseudonym, columns, rows)
    serials = [row[0] for row in rows[::10]]
    Revocation.objects.bulk_create(
        Revocation(key_id=pca_key.pk, serial=serial, revoked_at=now, expires=now + 600)
        for serial in serials
    )
    Report.objects.bulk_create(
        Report(authority_id=ra.pk, suspect=serial, reporter=random(16), received_at=now)
        for serial in serials
    )
    filed = {"authority_id": ra.pk, "filed_by": scene.filer, "filed_at": now, "action": "evict"}
    Case.objects.bulk_create(Case(serial=each, state="cancelled", **filed) for each in serials)

    head, entries = AuditHead.objects.get(), []
    for vehicle in vehicles:
        action = "vehicle-suspended" if vehicle.flagged_at else "vehicle-registered"
        entry = AuditEntry(head.sequence + 1, now, ltca.name, "test", action, vehicle.identifier)
        entry.hash = audit._hash(entry, head.hash)
        head.sequence, head.hash = entry.sequence, entry.hash
        entries.append(entry)
    AuditEntry.objects.bulk_create(entries)
    head.save()
