"""Naming an LTCA's fleets. Which vehicles they hold is the registry's business."""

import unicodedata
from collections.abc import Iterable

from django.db import IntegrityError
from django.db.models import QuerySet

from authority import audit
from authority.models import Fleet, ServiceToken
from authority.models.operators import MAX_FLEET_NAME_LENGTH
from authority.node import LocalAuthority
from authority.storage.transactions import atomic
from vpki.errors import Code, Refusal

MAX_FLEETS = 10_000
_JOINERS = "\u200c\u200d"
_AS_TYPED = str.maketrans("‘’“”‐–—", "''\"\"---", _JOINERS)  # before a word processor had its way


def clean_name(text: str) -> str:
    # Persian and emoji are spelled with the joiners. Other invisible marks come from pasting.
    kept = (c for c in text if c in _JOINERS or unicodedata.category(c) != "Cf")
    name = " ".join("".join(kept).split())
    if not key_of(name):
        raise Refusal(Code.MALFORMED, "the fleet's name is empty")
    if any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        raise Refusal(Code.MALFORMED, "the fleet's name has a control character")
    if len(name) > MAX_FLEET_NAME_LENGTH:
        limit = MAX_FLEET_NAME_LENGTH
        raise Refusal(Code.MALFORMED, f"the fleet's name is longer than {limit} characters")
    return name


def key_of(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().translate(_AS_TYPED).strip()


def fleets_of(local: LocalAuthority) -> QuerySet[Fleet]:
    return Fleet.objects.filter(authority_id=local.pk).order_by("key")


def find_fleet(local: LocalAuthority, name: str) -> Fleet:
    name = clean_name(name)
    if (fleet := fleets_of(local).filter(key=key_of(name)).first()) is None:
        raise Refusal(Code.NOT_FOUND, f"{local.name} has no fleet {name}")
    return fleet


def ensure_fleets(local: LocalAuthority, names: Iterable[str]) -> dict[str, Fleet]:
    """By each of these clean names, making those that are new. The caller writes the log."""
    keys = {name: key_of(name) for name in names}
    spelled = {key: name for name, key in reversed(keys.items())}  # as it was first written
    if len(spelled) <= MAX_FLEETS:
        wanted = fleets_of(local).filter(key__in=spelled)
        new = sorted(spelled.keys() - set(wanted.values_list("key", flat=True)))
        if not new or fleets_of(local).count() + len(new) <= MAX_FLEETS:
            rows = [Fleet(authority_id=local.pk, key=key, name=spelled[key]) for key in new]
            Fleet.objects.bulk_create(rows, ignore_conflicts=True)
            found = {fleet.key: fleet for fleet in wanted}
            return {name: found[key] for name, key in keys.items()}
    raise Refusal(Code.TOO_MANY, f"an LTCA may have at most {MAX_FLEETS:,} fleets")


@atomic()
def add_fleet(local: LocalAuthority, name: str, actor: str, now: int) -> Fleet:
    name = clean_name(name)
    if fleets_of(local).filter(key=key_of(name)).exists():
        raise _taken(local, name)
    fleet = ensure_fleets(local, [name])[name]
    audit.record(local.name, actor, "fleet-added", name, "", now)
    return fleet


def rename_fleet(local: LocalAuthority, fleet: Fleet, name: str, actor: str, now: int) -> None:
    name = clean_name(name)
    try:
        with atomic():
            Fleet.objects.filter(pk=fleet.pk).update(name=name, key=key_of(name))
            audit.record(local.name, actor, "fleet-renamed", name, f"from {fleet}", now)
    except IntegrityError as error:
        raise _taken(local, name) from error
    fleet.refresh_from_db()


def remove_fleet(local: LocalAuthority, fleet: Fleet, actor: str, now: int) -> None:
    try:
        with atomic():
            # A revoked token's account stays, and keeps its name from being used again.
            for token in ServiceToken.objects.filter(grant__fleet=fleet).exclude(revoked_at=None):
                token.delete()
                token.grant.delete()
            Fleet.objects.filter(pk=fleet.pk).delete()
            audit.record(local.name, actor, "fleet-removed", fleet.name, "", now)
    except IntegrityError as error:
        detail = f"{fleet} has vehicles, or a role or a service token is limited to it"
        raise Refusal(Code.CONFLICT, detail) from error


def _taken(local: LocalAuthority, name: str) -> Refusal:
    return Refusal(Code.CONFLICT, f"{local.name} already has a fleet {name}")
