"""A large registry, and the pages of it that a back office asks for."""

from django.db import connection

from authority.models import Fleet
from vehicles.importing.fleet import _insert
from vehicles.models import NEVER_ENROLLED, NO_LTC, Vehicle
from vpki.period import DAY

_COLUMNS = ("authority_id", "identifier", "registered_at", "fleet_id", "status", "ltc_end")


def grow(world, size):
    """Ten fleets. What the filters seek is in the first 5,000, and so grows rarer."""
    north, now = world.authority("ltca-north").pk, world.now
    fleets = [
        Fleet.objects.get_or_create(authority_id=north, name=f"f{n}", key=f"f{n}")[0].pk
        for n in range(10)
    ]
    odd = [
        ("suspended", now + 99 * DAY),
        ("active", NEVER_ENROLLED),
        ("revoked", NO_LTC),
        ("active", now + DAY),
    ]

    def early(n):
        state = odd[n % 7] if n % 7 < len(odd) else ("active", now + 100 * DAY + n)
        return north, f"CAR{n:014}", now, fleets[n % 3], *state

    for first in range(Vehicle.objects.count(), 5000, 1000):
        _insert(Vehicle, _COLUMNS, [early(n) for n in range(first, first + 1000)])
    for have in range(Vehicle.objects.count(), size, 20_000):
        connection.cursor().execute(
            f"WITH RECURSIVE later(n) AS (SELECT {have} UNION ALL SELECT n + 1 FROM later "
            f"WHERE n + 1 < {min(have + 20_000, size)}) "
            f"INSERT INTO vehicles_vehicle ({', '.join(_COLUMNS)}, "
            "description, flag_reason, revoked_by, revocation_source, revocation_reason) "
            f"SELECT {north}, 'LATER' || n, {now}, {fleets[3]} + n % 7, 'active', "
            f"{now + 100 * DAY} + n, '', '', '', '', '' FROM later"
        )
        connection.check_constraints()  # or all of them wait for the end of the test
    if connection.vendor == "postgresql":  # as autovacuum would
        connection.cursor().execute("ANALYZE")


def queries():
    """Each fills a page of 100."""
    late = Vehicle.objects.latest("pk").pk - 150
    filters = [
        "status=suspended",
        *(f"enrolment={e}" for e in ("never", "ending", "ended", "valid")),
    ]
    found = {each: each for each in (*filters, "fleet=f1", *(f"fleet=f1&{f}" for f in filters))}
    return {"first page": "", "a late page": f"cursor=0.{late}", **found}
