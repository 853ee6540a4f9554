"""Fills the new columns from what an older release kept. No description changes."""

import re
import unicodedata
from collections import defaultdict
from typing import Any

from django.db import migrations
from django.db.models import Max

# How an import wrote a column that was called fleet.
_FLEET = re.compile(r"(?:^|; )fleet: (.{1,100}?)(?=; [^;]+: |$)")
_STATUS_CHANGES = ("vehicle-suspended", "vehicle-reinstated", "vehicle-revoked")
_LTC_ENDS = """
UPDATE vehicles_vehicle SET ltc_end = COALESCE(
    (SELECT MAX("end") FROM vehicles_ltc
     WHERE vehicle_id = vehicles_vehicle.id AND revoked_at IS NULL), 0
) WHERE id IN (SELECT vehicle_id FROM vehicles_ltc)
"""


def key_of(name: str) -> str:
    visible = "".join(c for c in name if unicodedata.category(c) != "Cf")
    plain = str.maketrans("‘’“”‐–—", "''\"\"---")
    return unicodedata.normalize("NFKC", visible).casefold().translate(plain).strip()


def make_fleets(apps: Any, editor: Any) -> None:
    alias = editor.connection.alias
    vehicles = apps.get_model("vehicles", "Vehicle").objects.using(alias)
    fleets = apps.get_model("authority", "Fleet").objects.using(alias)
    members = defaultdict(list)
    labelled = vehicles.filter(description__contains="fleet: ").order_by("pk")
    for pk, authority, text in labelled.values_list("pk", "authority_id", "description"):
        if (found := _FLEET.search(text)) and (name := " ".join(found[1].split())):
            members[authority, name].append(pk)
    for (authority, name), keys in members.items():
        key = key_of(name)
        fleet, _ = fleets.get_or_create(authority_id=authority, key=key, defaults={"name": name})
        for start in range(0, len(keys), 500):
            vehicles.filter(pk__in=keys[start : start + 500]).update(fleet=fleet)


def explain_revocations(apps: Any, editor: Any) -> None:
    alias = editor.connection.alias
    vehicles = apps.get_model("vehicles", "Vehicle").objects.using(alias)
    log = apps.get_model("authority", "AuditEntry").objects.using(alias).order_by("pk")
    for vehicle in vehicles.filter(status="revoked").select_related("authority"):
        own = log.filter(authority=vehicle.authority.name)
        last = own.filter(subject=vehicle.identifier, action__in=_STATUS_CHANGES).last()
        if last and last.action == "vehicle-revoked":
            vehicle.revoked_at, vehicle.revoked_by = last.time, last.actor
            vehicle.revocation_source = "restore" if last.actor == "recovery" else "operator"
            vehicle.revocation_reason = re.sub(r" ?\(\d+ LTCs, \d+ tickets\)$", "", last.detail)
        else:  # an RA's order is logged under its case, and only the time joins the two
            time = vehicle.ltcs.aggregate(time=Max("revoked_at"))["time"]
            orders = own.filter(action="vehicle-revoked", subject__startswith="case ")
            order = orders.filter(time=time).last() if time else None
            vehicle.revoked_at, vehicle.revoked_by = time, order.actor if order else ""
            vehicle.revocation_source, vehicle.revocation_reason = "ra", "ordered by an RA"
        vehicle.save()


class Migration(migrations.Migration):
    dependencies = [("vehicles", "0003_fleets_and_proposals")]

    operations = [
        migrations.RunSQL(_LTC_ENDS, migrations.RunSQL.noop),
        migrations.RunPython(make_fleets, migrations.RunPython.noop),
        migrations.RunPython(explain_revocations, migrations.RunPython.noop),
    ]
