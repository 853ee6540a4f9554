"""Real OBUs whose requests go straight into this process's application."""

import secrets
import time
from typing import Any

from authority import clock
from authority.node import current_node, listener_name
from evaluation.testbed.wsgi_transport import WsgiTransport
from obu import Obu, Period, Pseudonym
from vehicles import registry
from vpki.transport import Response
from vpki.x509.certificates import to_der


class TimingTransport(WsgiTransport):
    def __init__(self) -> None:
        super().__init__()
        authorities = current_node().authorities()
        self.listeners = {
            local.entry.url: listener_name(local.role, local.name) for local in authorities
        }
        self.last_ms = self.last_cpu_ms = 0.0

    def request(self, method: str, url: str, **options: Any) -> Response:
        start, used = time.perf_counter(), time.process_time()
        response = super().request(method, url, **options)
        self.last_ms = (time.perf_counter() - start) * 1000
        self.last_cpu_ms = (time.process_time() - used) * 1000
        return response


def new_vehicle(transport: WsgiTransport) -> Obu:
    ltca, now = current_node().authority("ltca"), clock.now()
    record = registry.register(ltca, secrets.token_hex(8), "", "bench", now)
    root = to_der(ltca.directory.trust.root)
    vehicle = Obu.create(None, root, ltca.entry.url, transport=transport)
    vehicle.enrol(registry.issue_token(ltca, record, "bench", now))
    return vehicle


def next_interval(transport: WsgiTransport, **where: Any) -> list[Pseudonym]:
    """A new vehicle's pseudonyms for the whole of the next refill interval."""
    policy = current_node().authority("ltca").entry.policy_at(clock.now())
    cell: Period = policy.cell(clock.now() + 2 * policy.refill_interval)
    return new_vehicle(transport).fetch(cell, **where)
