"""A running node, seen as `probes` see a world."""

import time

from tests.support.raw_vehicle import RawVehicle
from tests.support.waiting import wait_for
from vpki.directory import read_directory
from vpki.directory.trust import Trust, load_root
from vpki.protocol.calls import fetch_directory
from vpki.transport import HttpsTransport


class Outside:
    """`deployment` is on one node, and hosts `ra`."""

    def __init__(self, deployment, ra="ra"):
        self.deployment, self.node, self.ra = deployment, deployment.node_of(ra), ra
        self.transport = HttpsTransport(timeout=60)
        self._vehicles, self._passwords = 0, {}
        self.read_directory()

    @property
    def now(self):
        return int(time.time())

    def read_directory(self):
        trust = Trust(load_root(self.deployment.root_certificate.read_bytes()))
        token = fetch_directory(self.transport, self.deployment.urls[self.ra])
        self.directory, _ = read_directory(token, trust, self.now, 30)

    def vehicle(self, domain="north"):
        self._vehicles += 1
        vehicle = RawVehicle(self.transport, lambda: self.directory, f"ltca-{domain}")
        vehicle.id = f"{domain.upper()}{self._vehicles}"
        return vehicle.enrol(self.deployment.register(vehicle.ltca, vehicle.id))

    def as_operator(self, name, *arguments):
        if name not in self._passwords:
            self._passwords[name] = self.node.run("operator", "add", name, "--superuser")[
                "password"
            ]
        return self.node.run("case", *arguments, "--operator", name, input=self._passwords[name])

    def start_case(self, pseudonym, action="evict"):
        path = self.deployment.folder / "offence"
        path.write_bytes(pseudonym.encoded)
        number = self.as_operator("ann", "file", path, "--action", action, "--reason", "x")["case"]
        self.as_operator("bob", "approve", number)
        return number

    def wait_for_case(self, number, state="done"):
        def shown():
            case = self.node.run("case", "show", number)
            return case if case["state"] == state else time.sleep(0.3)

        return wait_for(shown, f"case {number} to be {state}", 90)
