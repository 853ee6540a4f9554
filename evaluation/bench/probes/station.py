from pathlib import Path

from authority.federation import peers
from authority.node import current_node, listener_name
from evaluation.bench.etsi_ticket import TimedStation
from evaluation.bench.probes.vehicles import TimingTransport


class StationInside(TimedStation):
    """Its requests, and the AA's to the EA, go straight into this process's application."""

    def __init__(self, name: str, trust_list: str) -> None:
        peers.prompt_transport = transport = TimingTransport()
        for local in current_node().authorities():
            etsi = local.record.etsi_url.replace("http:", "https:")  # as the transport lists it
            transport.listeners[etsi] = listener_name(local.role, local.name, etsi=True)
        super().__init__(name, Path(trust_list), transport)
