"""Registering a whole fleet at once."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from django.db import connection
from django.db.models import Exists, Model, OuterRef

from authority import audit, models
from authority.node import LocalAuthority
from authority.operators.fleets import clean_name, ensure_fleets, key_of
from authority.storage.transactions import atomic
from sheets import SheetError, csv_lines
from vehicles.history import Difference, record_edits
from vehicles.importing import kinds
from vehicles.importing.fleet_file import MAX_BYTES, MAX_ROWS, TOKEN_COLUMN, Fleet, read_fleet
from vehicles.importing.kinds import KindChange
from vehicles.models import CanonicalKey, EnrolmentToken, Ltc, Vehicle
from vehicles.registry import (
    TOKEN_LIFETIME,
    VOID,
    random_token,
    token_digest,
    token_expiry,
    without_fleet_label,
)
from vehicles.scope import Scope
from vpki.errors import Code, Refusal

__all__ = [
    "MAX_BYTES",
    "MAX_ROWS",
    "Difference",
    "Fleet",
    "Preview",
    "import_fleet",
    "into_fleet",
    "preview",
    "read_fleet",
    "replace_tokens",
    "tokens_csv",
]

_NAMED = 10
_BATCH = 2000  # SQLite takes 32,766 values in a statement


@dataclass(frozen=True, slots=True)
class Preview:
    """`new` and `existing` hold ids with their descriptions, in the file's order."""

    new: list[tuple[str, str]]
    existing: list[tuple[str, str]]
    differences: list[Difference]
    fleets: dict[str, str]  # where each new vehicle goes, if into a fleet
    new_fleets: list[str]
    other_statuses: Sequence[str] = ()  # the ids whose status in the file is not the one they have
    kinds: list[KindChange] = field(default_factory=list)
    within: models.Fleet | None = None  # to which the caller's role is limited

    def kind_notes(self, update: bool = True) -> list[str]:
        return list(kinds.notes(self.kinds, update))

    @property
    def status_note(self) -> str:
        if not (ids := self.other_statuses):
            return ""
        more = f" and {len(ids) - _NAMED:,} more" if ids[_NAMED:] else ""
        return (
            f"The status column is not imported, and differs for {', '.join(ids[:_NAMED])}{more}. "
            "To suspend, revoke or reinstate vehicles, select them in the console's list, or use "
            "`secmace vehicle`."
        )


def preview(local: LocalAuthority, fleet: Fleet, *, within: models.Fleet | None = None) -> Preview:
    """`within` is the fleet to which the caller's role is limited."""
    identifiers = [identifier for identifier, _ in fleet.vehicles]
    registered = Vehicle.objects.filter(authority_id=local.pk)
    known: dict[str, tuple[int, str, int | None]] = {}
    statuses: dict[str, str] = {}
    held: dict[str, tuple[str, str]] = {}
    for start in range(0, len(identifiers), _BATCH):
        rows = registered.filter(identifier__in=identifiers[start : start + _BATCH])
        found = rows.values_list(
            "identifier", "pk", "description", "fleet_id", "status", "kind", "region"
        )
        known.update((row[0], row[1:4]) for row in found)
        statuses.update((row[0], row[4]) for row in found)
        held.update((row[0], row[5:]) for row in found)
    for identifier, (_, _, fleet_pk) in known.items() if within else ():
        if within and fleet_pk != within.pk:
            raise Refusal(Code.CONFLICT, f"{identifier} is already registered, and not in {within}")
    scope = Scope(local, within)
    _require_all_zeros(scope, fleet, known)
    _require_the_same_keys(local, fleet, known)

    names = dict(scope.fleets().values_list("pk", "name"))
    spelled = {"": "", **{key_of(name): name for name in names.values()}}
    stated = {
        name: scope.allowed_name(name) for name in dict.fromkeys(["", *fleet.fleets.values()])
    }
    stated = {name: spelled.setdefault(key_of(to), to) for name, to in stated.items()}
    new, existing, differences, fleets = [], [], [], {}
    changes = kinds.plan(scope, fleet, held)
    other_kinds = {each.identifier: (str(each.old), str(each.new)) for each in changes}
    for identifier, text in fleet.vehicles:
        if identifier not in known:
            new.append((identifier, text))
            if name := stated[fleet.fleets.get(identifier, "")]:
                fleets[identifier] = name
            continue
        existing.append((identifier, text))
        pk, old_text, fleet_pk = known[identifier]
        old_name = names.get(fleet_pk or 0, "")
        name = stated[fleet.fleets[identifier]] if identifier in fleet.fleets else old_name
        bare = without_fleet_label(old_text, old_name)
        if identifier in fleet.undescribed or text.split() in (bare.split(), old_text.split()):
            text = old_text if name == old_name else bare
        if (kind := other_kinds.get(identifier, ())) or (text, name) != (old_text, old_name):
            differences.append(Difference(pk, identifier, old_text, text, old_name, name, *kind))
    new_fleets = {*fleets.values(), *(each.fleet for each in differences)} - {"", *names.values()}
    others = [
        identifier
        for identifier, status in fleet.statuses.items()
        if status.casefold() != statuses.get(identifier, Vehicle.Status.ACTIVE)
    ]
    return Preview(new, existing, differences, fleets, sorted(new_fleets), others, changes, within)


def into_fleet(fleet: Fleet, name: str) -> Fleet:
    """With `name` for each row that names no fleet."""
    name = clean_name(name)
    return replace(fleet, fleets={id: fleet.fleets.get(id) or name for id, _ in fleet.vehicles})


def _require_all_zeros(scope: Scope, fleet: Fleet, known: Container[str]) -> None:
    numbers = {id for id, _ in fleet.vehicles if id.isdecimal() and id not in known}
    if not (numbers and fleet.from_sheet):
        return
    padded_ids = scope.vehicles().filter(identifier__startswith="0")
    for padded in padded_ids.values_list("identifier", flat=True):
        if padded not in known and (bare := padded.lstrip("0")) in numbers:
            raise SheetError(
                f"{fleet.name} has the vehicle {bare}, and {padded} is already registered: "
                "a spreadsheet may have dropped the zeros. If they are two vehicles, list both"
            )


def _require_the_same_keys(local: LocalAuthority, fleet: Fleet, known: Container[str]) -> None:
    """An import changes no key, and must not seem to have taken a new key."""
    listed = [identifier for identifier in fleet.canonical_keys if identifier in known]
    keys = CanonicalKey.objects.filter(vehicle__authority_id=local.pk)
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
    local: LocalAuthority,
    fleet: Fleet,
    actor: str,
    now: int,
    *,
    progress: Callable[[int, int], None] | None = None,
    before_commit: Callable[[list[tuple[str, str]]], None] | None = None,
    token_lifetime: int = TOKEN_LIFETIME,
    update: bool = False,
    found: Preview | None = None,
) -> list[tuple[str, str]]:
    """Registers the new vehicles, all or none. Returns their ids and enrolment tokens.

    With `update`, it also applies the differences. `found` is the preview to go by.
    A station with a canonical key needs no token, and has "" for one.
    `progress` gets how many are done, and of how many. `before_commit` can save the tokens.
    Both run inside the transaction, and undo the import if they raise.
    """
    # All that can be is done first: on SQLite, no ticket is issued during the transaction.
    expires, found = token_expiry(now, token_lifetime), found or preview(local, fleet)
    new, differences = found.new, found.differences if update else []
    if not (new or differences):
        return []
    keys = fleet.canonical_keys
    tokens = {identifier: "" if identifier in keys else random_token() for identifier, _ in new}
    digests = {identifier: token_digest(token) for identifier, token in tokens.items() if token}
    added: set[str] = set()
    with atomic():
        names = {*found.fleets.values(), *(each.fleet for each in differences)} - {""}
        fleets = {name: each.pk for name, each in ensure_fleets(local, names).items()}
        # In one order, so that two imports at once cannot deadlock.
        rows = [
            (local.pk, id, text, now, fleets.get(found.fleets.get(id, "")))
            for id, text in sorted(new)
        ]
        for start in range(0, len(rows), _BATCH):
            inserted = _insert(
                Vehicle,
                ("authority_id", "identifier", "description", "registered_at", "fleet_id"),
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
        _update(local, differences, fleets)
        why = f"imported from {fleet.name[:200]}"
        kinds.apply(Scope(local, found.within), found.kinds, added, update, why, actor, now)
        if issued or differences:
            if before_commit and issued and digests:
                before_commit(issued)
            detail = (
                f"{len(issued):,} new, {len(fleet.vehicles) - len(issued):,} already registered"
            )
            detail += f", of which {len(differences):,} changed" if differences else ""
            record_edits(local, differences, actor, now)
            audit.record(local.name, actor, "fleet-imported", fleet.name, detail, now)
    return issued


@atomic()
def replace_tokens(
    local: LocalAuthority, actor: str, now: int, lifetime: int, within: models.Fleet | None = None
) -> list[tuple[str, str]]:
    """For every active vehicle that has never enrolled, or whose token a restore made void."""
    expires = token_expiry(now, lifetime)
    active = Scope(local, within).vehicles().filter(status=Vehicle.Status.ACTIVE)
    enrolled, station = (m.objects.filter(vehicle=OuterRef("pk")) for m in (Ltc, CanonicalKey))
    void = EnrolmentToken.objects.filter(vehicle=OuterRef("pk"), expires=VOID)
    waiting = active.filter(~Exists(enrolled) & ~Exists(station) | Exists(void)).order_by("pk")
    rows = list(waiting.select_for_update(no_key=True).values_list("pk", "identifier"))
    if not rows:
        raise Refusal(Code.NOT_FOUND, f"no vehicle of {within or local.name} is waiting to enrol")
    tokens = {pk: random_token() for pk, _ in rows}
    for start in range(0, len(rows), _BATCH):
        keys = [pk for pk, _ in rows[start : start + _BATCH]]
        EnrolmentToken.objects.filter(vehicle_id__in=keys, ltc=None).delete()
        records = [(pk, token_digest(tokens[pk]), expires) for pk in keys]
        _insert(EnrolmentToken, ("vehicle_id", "digest", "expires"), records)
    audit.record(
        local.name,
        actor,
        "tokens-replaced",
        str(within or ""),
        f"{len(rows):,} not yet enrolled",
        now,
    )
    return [(identifier, tokens[pk]) for pk, identifier in rows]


def tokens_csv(tokens: Iterable[tuple[str, str]]) -> bytes:
    return b"".join(csv_lines(("vehicle_id", TOKEN_COLUMN), (t for t in tokens if t[1])))


def _update(
    local: LocalAuthority, differences: Sequence[Difference], fleets: Mapping[str, int]
) -> None:
    """Only if each vehicle still is as it was compared. `bulk_update` is far slower."""
    in_order = sorted(differences, key=lambda each: each.pk)
    names = dict(Scope(local).fleets().values_list("pk", "name"))
    for start in range(0, len(in_order), _BATCH):
        part = {each.pk: each for each in in_order[start : start + _BATCH]}
        stored = Vehicle.objects.filter(pk__in=part).order_by("pk").select_for_update(no_key=True)
        for pk, text, fleet_pk in stored.values_list("pk", "description", "fleet_id"):
            if (text, names.get(fleet_pk or 0, "")) != (
                part[pk].old_description,
                part[pk].old_fleet,
            ):
                detail = f"{part[pk].identifier} was changed meanwhile, so nothing was imported"
                raise Refusal(Code.CONFLICT, detail)
        with connection.cursor() as cursor:
            cursor.execute(
                f"UPDATE {Vehicle._meta.db_table} "
                "SET description = given.column2, fleet_id = CAST(given.column3 AS BIGINT) "
                f"FROM (VALUES {', '.join(['(%s, %s, %s)'] * len(part))}) AS given "
                "WHERE id = given.column1",
                [v for x in part.values() for v in (x.pk, x.description, fleets.get(x.fleet))],
            )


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
