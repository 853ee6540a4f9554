"""Registering a whole fleet at once."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from django.db import connection, transaction
from django.db.models import Exists, Model, OuterRef

from authority import audit
from authority.node import Host
from sheets import SheetError, csv_lines
from vehicles.fleet_file import MAX_BYTES, MAX_ROWS, TOKEN_COLUMN, Fleet, read_fleet
from vehicles.models import CanonicalKey, EnrolmentToken, Ltc, Vehicle
from vehicles.registry import TOKEN_LIFETIME, VOID, random_token, token_digest, token_expiry
from vpki.errors import Code, Refusal

__all__ = [
    "MAX_BYTES",
    "MAX_ROWS",
    "Fleet",
    "Preview",
    "import_fleet",
    "preview",
    "read_fleet",
    "replace_tokens",
    "tokens_csv",
]

_BATCH = 2000  # SQLite takes 32,766 values in a statement


@dataclass(frozen=True, slots=True)
class Preview:
    """Each holds ids with their descriptions, in the file's order."""

    new: list[tuple[str, str]]
    existing: list[tuple[str, str]]


def preview(host: Host, fleet: Fleet) -> Preview:
    identifiers = [identifier for identifier, _ in fleet.vehicles]
    registered = Vehicle.objects.filter(authority_id=host.pk).values_list("identifier", flat=True)
    known: set[str] = set()
    for start in range(0, len(identifiers), _BATCH):
        known.update(registered.filter(identifier__in=identifiers[start : start + _BATCH]))
    if numbers := {each for each in identifiers if each.isdecimal()} - known:
        for padded in registered.filter(identifier__startswith="0"):
            if padded not in known and (bare := padded.lstrip("0")) in numbers:
                raise SheetError(
                    f"{fleet.name} has the vehicle {bare}, and {padded} is already registered: "
                    "a spreadsheet may have dropped the zeros. If they are two vehicles, list both"
                )
    _require_the_same_keys(host, fleet, known)
    return Preview(
        new=[vehicle for vehicle in fleet.vehicles if vehicle[0] not in known],
        existing=[vehicle for vehicle in fleet.vehicles if vehicle[0] in known],
    )


def _require_the_same_keys(host: Host, fleet: Fleet, known: set[str]) -> None:
    """An import changes no registered vehicle, and must not seem to have taken a new key."""
    listed = [identifier for identifier in fleet.canonical_keys if identifier in known]
    keys = CanonicalKey.objects.filter(vehicle__authority_id=host.pk)
    for start in range(0, len(listed), _BATCH):
        part = listed[start : start + _BATCH]
        rows = keys.filter(vehicle__identifier__in=part)
        stored = dict(rows.values_list("vehicle__identifier", "point"))
        for identifier in part:
            if stored.get(identifier) != fleet.canonical_keys[identifier]:
                raise SheetError(
                    f"{fleet.name} gives {identifier} a canonical key that it is not registered "
                    "with. Leave it out, and use `secmace vehicle allow-enrolment` for that key"
                )


def import_fleet(
    host: Host,
    fleet: Fleet,
    actor: str,
    now: int,
    *,
    progress: Callable[[int, int], None] | None = None,
    before_commit: Callable[[list[tuple[str, str]]], None] | None = None,
    token_lifetime: int = TOKEN_LIFETIME,
) -> list[tuple[str, str]]:
    """Registers the new vehicles, all or none. Returns their ids and enrolment tokens.

    A station with a canonical key needs no token, and has "" for one.
    `progress` gets how many are done, and of how many. `before_commit` can save the tokens.
    Both run inside the transaction, and undo the import if they raise.
    """
    # All that can be is done first: on SQLite, no ticket is issued during the transaction.
    expires, new = token_expiry(now, token_lifetime), preview(host, fleet).new
    if not new:
        return []
    keys = fleet.canonical_keys
    tokens = {identifier: "" if identifier in keys else random_token() for identifier, _ in new}
    digests = {identifier: token_digest(token) for identifier, token in tokens.items() if token}
    # In one order, so that two imports at once cannot deadlock.
    rows = [(host.pk, *vehicle, now) for vehicle in sorted(new)]
    added: set[str] = set()
    with transaction.atomic():
        for start in range(0, len(rows), _BATCH):
            inserted = _insert(
                Vehicle,
                ("authority_id", "identifier", "description", "registered_at"),
                rows[start : start + _BATCH],
                "ON CONFLICT DO NOTHING RETURNING id, identifier",  # registered since the preview
            )
            records = [(pk, digests[name], expires) for pk, name in inserted if name in digests]
            _insert(EnrolmentToken, ("vehicle_id", "digest", "expires"), records)
            points = [(pk, keys[name]) for pk, name in inserted if name in keys]
            _insert(CanonicalKey, ("vehicle_id", "point"), points)
            added.update(identifier for _, identifier in inserted)
            if progress:
                progress(min(start + _BATCH, len(rows)), len(rows))
        issued = [pair for pair in tokens.items() if pair[0] in added]
        if issued:
            if before_commit and digests:
                before_commit(issued)
            detail = (
                f"{len(issued):,} new, {len(fleet.vehicles) - len(issued):,} already registered"
            )
            audit.record(host.name, actor, "fleet-imported", fleet.name, detail, now)
    return issued


@transaction.atomic
def replace_tokens(host: Host, actor: str, now: int, lifetime: int) -> list[tuple[str, str]]:
    """For every active vehicle that has never enrolled, or whose token a restore made void."""
    expires = token_expiry(now, lifetime)
    active = Vehicle.objects.filter(authority_id=host.pk, status=Vehicle.Status.ACTIVE)
    enrolled, station = (m.objects.filter(vehicle=OuterRef("pk")) for m in (Ltc, CanonicalKey))
    void = EnrolmentToken.objects.filter(vehicle=OuterRef("pk"), expires=VOID)
    waiting = active.filter(~Exists(enrolled) & ~Exists(station) | Exists(void)).order_by("pk")
    rows = list(waiting.select_for_update(no_key=True).values_list("pk", "identifier"))
    if not rows:
        raise Refusal(Code.NOT_FOUND, f"no vehicle of {host.name} is waiting to enrol")
    tokens = {pk: random_token() for pk, _ in rows}
    for start in range(0, len(rows), _BATCH):
        keys = [pk for pk, _ in rows[start : start + _BATCH]]
        EnrolmentToken.objects.filter(vehicle_id__in=keys, ltc=None).delete()
        records = [(pk, token_digest(tokens[pk]), expires) for pk in keys]
        _insert(EnrolmentToken, ("vehicle_id", "digest", "expires"), records)
    audit.record(host.name, actor, "tokens-replaced", "", f"{len(rows):,} not yet enrolled", now)
    return [(identifier, tokens[pk]) for pk, identifier in rows]


def tokens_csv(tokens: Iterable[tuple[str, str]]) -> bytes:
    return b"".join(csv_lines(("vehicle_id", TOKEN_COLUMN), (t for t in tokens if t[1])))


def _insert(
    model: type[Model],
    columns: Sequence[str],
    rows: Sequence[Sequence[Any]],
    returning: str = "",
) -> list[tuple[int, str]]:
    """`bulk_create` is several times slower, and cannot say which rows it skipped."""
    if not rows:
        return []
    defaults = {
        str(field.column): field.get_db_prep_save(field.get_default(), connection)
        for field in model._meta.concrete_fields
        if not field.primary_key and field.column not in columns
    }
    names = [connection.ops.quote_name(name) for name in (*columns, *defaults)]
    values = ", ".join([f"({', '.join(['%s'] * len(names))})"] * len(rows))
    with connection.cursor() as cursor:
        cursor.execute(
            f"INSERT INTO {model._meta.db_table} ({', '.join(names)}) VALUES {values} {returning}",
            [value for row in rows for value in (*row, *defaults.values())],
        )
        return list(cursor.fetchall()) if returning else []
