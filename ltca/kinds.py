"""A station's kind and region: what its tickets say, and what a change does to those it holds."""

from typing import NamedTuple

from authority.node import LocalAuthority
from vehicles.models import Vehicle
from vpki.errors import Code, Refusal
from vpki.its import geometry
from vpki.its.regions import Circle
from vpki.kinds.presets import kind_name
from vpki.kinds.services import includes
from vpki.profile import ORDINARY


class Assignment(NamedTuple):
    kind: str = ORDINARY
    region: Circle | None = None

    @classmethod
    def of(cls, vehicle: Vehicle) -> "Assignment":
        return cls.stored(vehicle.kind, vehicle.region)

    @classmethod
    def stored(cls, kind: str, region: str) -> "Assignment":
        return cls(kind, Circle.parse(region) if region else None)

    def __str__(self) -> str:
        return f"{self.kind} in {self.region}" if self.region else self.kind


def assignment(
    local: LocalAuthority, kind: str | None, region: str | None, old: Assignment | None = None
) -> Assignment:
    """From what an operator has typed. What is not given stays as in `old`."""
    old = old or Assignment()
    name = kind_name(kind) if kind and kind.strip() else old.kind
    circle = Circle.parse(region) if region and region.strip() else None
    defined = local.entry.kind(name)
    public = bool(defined and defined.is_public)
    wanted = Assignment(name, circle or (old.region if public else None))
    return old if wanted == old else check(local, wanted)


def check(local: LocalAuthority, wanted: Assignment) -> Assignment:
    name, defined = wanted.kind, local.entry.kind(wanted.kind)
    if defined is None and name != ORDINARY:
        known = ", ".join([ORDINARY, *(each.name for each in local.entry.claims.kinds)])
        adding = f"`secmace kind set {name} --at {local.name}` adds it"
        raise Refusal(Code.POLICY, f"{local.name} has no kind {name}, only {known}; {adding}")
    if defined and defined.is_public and not wanted.region:
        raise Refusal(Code.POLICY, f"a station of the kind {name} needs a region: LAT,LON,METRES")
    if wanted.region and not (defined and defined.is_public):
        detail = f"the kind {name} is private, and a region would mark the station's pseudonyms"
        raise Refusal(Code.POLICY, detail)
    return wanted


def for_ticket(local: LocalAuthority, vehicle: Vehicle, claimed: str | None) -> Assignment:
    """Any station may take ordinary tickets. For others, it says what it takes its kind to be."""
    if claimed is None or claimed == vehicle.kind == ORDINARY:
        return _ORDINARY
    if claimed != vehicle.kind:
        raise Refusal(Code.WRONG_KIND, f"the station's kind is {vehicle.kind}", kind=vehicle.kind)
    return check(local, Assignment.of(vehicle))


def widens(old: Assignment, new: Assignment) -> bool:
    """Any other special kind counts, since the PCAs decide what it may say."""
    return new.kind != ORDINARY and not (new.kind == old.kind and _within(new, old))


def says_more(local: LocalAuthority, held: Assignment, new: Assignment) -> bool:
    if held.kind == ORDINARY:
        return False
    had, has = local.entry.kind(held.kind), local.entry.kind(new.kind)
    return not (had and has and includes(has.permissions, had.permissions) and _within(held, new))


def _within(inner: Assignment, outer: Assignment) -> bool:
    if inner.region is None or outer.region is None:
        return inner.region == outer.region
    return bool(geometry.covers(outer.region.place, inner.region.place))


_ORDINARY = Assignment()
