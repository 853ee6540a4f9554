"""Stations of every kind, set up by the commands as an operator would."""

from authority.keys.founding import certification_request, create_authority
from authority.keys.installing import install
from authority.keys.rollover import next_key
from authority.monitoring.conditions import conditions
from authority.node import listener_name
from tests.fleet.calling import secmace
from vehicles.models import Vehicle
from vpki.its.authorities import DEFAULT_PERMISSIONS
from vpki.kinds.presets import PRESETS
from vpki.kinds.services import read_permissions
from vpki.profile import Profile
from vpki.x509.identity import Role

SPECIAL = tuple(kind for kind in PRESETS.values() if kind.name != "ordinary")
MUNICH, LISBON, JUNCTION = (48.137, 11.575), (38.722, -9.139), "48.137,11.575,500"


class Road:
    def __init__(self, fleet):
        self.fleet, self.world, self._count = fleet, fleet.world, 0

    def populate(self):
        for kind in SPECIAL:
            secmace("kind", "set", kind.name, "--at", "ltca-north", "pca-north", "ltca-south")
        self.add_pca("pca-its", "south", kinds=SPECIAL)
        return self

    def add_pca(self, name, domain, permissions="", kinds=()):
        world, ordinary = self.world, read_permissions(permissions.split()) or DEFAULT_PERMISSIONS
        profile = Profile("ieee1609dot2", ordinary, kinds=kinds)
        key = create_authority(
            name, Role.PCA, domain, world.url(name), "test", world.now, profile=profile
        )
        self._certify(key)
        world.transport.listeners[world.url(name)] = listener_name(Role.PCA, name)
        for peer in (f"ltca-{domain}", "ra"):
            world.trust_each_other(name, peer)

    def roll(self, name):
        """Returns when the new key takes over."""
        self._certify(next_key(name, "test", self.world.now)[0])
        return self.world.authority(name).entry.claims.keys[-1].active_from

    def station(self, kind="ordinary", domain="south", region=None, **options):
        self._count += 1
        name, unit = f"STATION{self._count}", self.fleet.create(domain, **options)
        more = ["--region", region or JUNCTION] if kind == "roadside" else []
        registered = secmace(
            "vehicle", "register", name, "--ltca", f"ltca-{domain}", "--kind", kind, *more
        )
        unit.enrol(registered["token"])
        unit.record = Vehicle.objects.get(identifier=name)
        return unit

    def supplied(self, *arguments, **options):
        unit = self.station(*arguments, **options)
        unit.fetch(self.fleet.next(600))
        return unit

    def edit(self, unit, *options):
        return secmace(
            "vehicle", "edit", unit.vehicle_id, "--ltca", unit.record.authority.name, *options
        )

    def warnings(self):
        return [each.text for each in conditions(self.world.now) if each.kind == "kind"]

    def _certify(self, key):
        bundle = self.world.root.certify(certification_request(key), self.world.now)[1]
        install(bundle, "test", self.world.now)


def kinds_of(unit):
    return [held["kind"] for held in unit.status()["pseudonyms"]]
