"""The part of a registry that a caller may see. Every caller finds its vehicles through this."""

from dataclasses import dataclass

from django.db.models import QuerySet

from authority.models import Fleet
from authority.node import LocalAuthority
from authority.operators import fleets
from vehicles.models import Vehicle
from vehicles.registry import normalise_id
from vpki.errors import Code, Refusal
from vpki.kinds.presets import kind_name
from vpki.profile import ORDINARY


@dataclass(frozen=True, slots=True)
class Scope:
    local: LocalAuthority
    fleet: Fleet | None = None  # if the caller's role is limited to one

    def vehicles(self) -> QuerySet[Vehicle]:
        every = Vehicle.objects.filter(authority_id=self.local.pk)
        return every.filter(fleet=self.fleet) if self.fleet else every

    def fleets(self) -> QuerySet[Fleet]:
        every = fleets.fleets_of(self.local)
        return every.filter(pk=self.fleet.pk) if self.fleet else every

    def find(self, identifier: str) -> Vehicle:
        """Another fleet's vehicle gets the same answer as one that does not exist."""
        identifier = normalise_id(identifier)
        if (vehicle := self.vehicles().filter(identifier=identifier).first()) is None:
            raise Refusal(
                Code.NOT_FOUND, f"{self.fleet or self.local.name} has no vehicle {identifier}"
            )
        return vehicle

    def find_fleet(self, name: str) -> Fleet:
        return fleets.find_fleet(self.local, self.allowed_name(fleets.clean_name(name)))

    def find_kind(self, name: str) -> str:
        """A retired station may still have one that the LTCA no longer defines."""
        known = [ORDINARY, *(kind.name for kind in self.local.entry.claims.kinds)]
        if (name := kind_name(name)) not in known and not self.vehicles().filter(kind=name)[:1]:
            detail = f"{self.local.name} has no kind {name}, only {', '.join(known)}"
            raise Refusal(Code.NOT_FOUND, detail)
        return name

    def allowed_name(self, name: str | None) -> str:
        """Of the fleet that a vehicle goes into, or "" for none."""
        name = fleets.clean_name(name) if name and name.strip() else ""
        if self.fleet is None:
            return name
        if name and fleets.key_of(name) != self.fleet.key:
            raise Refusal(Code.NOT_PERMITTED, f"your role is limited to the fleet {self.fleet}")
        return self.fleet.name

    def destination(self, name: str | None) -> Fleet | None:
        """The fleet that a vehicle goes into. A new name makes a fleet."""
        name = self.allowed_name(name)
        return fleets.ensure_fleets(self.local, [name])[name] if name else None
