from argparse import Namespace
from typing import Any

from authority.management.base import NodeCommand
from authority.models import Authority
from authority.monitoring.conditions import conditions
from authority.node import current_node, home
from vpki.directory import Directory
from vpki.directory.entries import VerifiedEntry
from vpki.etsi.certificates import etsi_certificate_of
from vpki.period import show_time


class Command(NodeCommand):
    help = "Show this node's authorities, the others in its directory, and what is wrong."

    def run(self, options: Namespace) -> None:
        own = list(Authority.objects.order_by("pk"))
        lines = [f"{a.name}: waits for its certificate" for a in own if not a.identifier]
        lines += [f"{a.name}: waits to move to {a.next_url}" for a in own if a.next_url]
        lines += [f"{a.name}: waits to meet {peer}" for a in own for peer in a.awaited_peers]
        described = []
        if any(authority.identifier for authority in own):
            directory = current_node().directory
            for entry in directory.entries.values():
                here = any(authority.identifier == entry.id for authority in own)
                facts = {**self._describe(entry, directory), "hosted": here}
                described.append(facts)
                state = "REVOKED" if entry.revoked else f"until {show_time(facts['expires'])}"
                lines += [
                    f"{entry.name}: {entry.role.upper()} of {entry.domain} at {entry.url}, "
                    f"{'here' if here else 'elsewhere'}, {state}",
                    f"  trusts {', '.join(facts['trusts']) or 'nobody'}",
                    *(f"  also answers at {url}" for url in entry.claims.former_urls),
                    *self._keys(entry),
                ]
        text = (
            "\n".join(lines) or "This node has no authority yet; see `apply` or `create_authority`."
        )
        found = conditions(self.now)
        self.report(
            "\n".join([text, *(f"{each.level.upper()}: {each.text}" for each in found)]),
            node=home.database_id(),
            authorities=described,
            conditions=[each._asdict() for each in found],
        )

    def _keys(self, entry: VerifiedEntry) -> list[str]:
        lines = []
        for key, certificate in zip(entry.claims.keys, entry.certificates, strict=True):
            if certificate.key_id in entry.revoked_keys:
                state = "REVOKED"
            elif certificate.key_id == entry.certificate_at(self.now).key_id:
                state = "in use"
            elif key.active_from > self.now:
                state = f"in use from {show_time(key.active_from)}"
            else:
                state = "superseded"
            if etsi := etsi_certificate_of(certificate):
                state += f"; ETSI certificate {etsi.id.hex()}"
            lines.append(f"  key {certificate.subject.generation}, {certificate.key_id}: {state}")
        return lines

    def _describe(self, entry: VerifiedEntry, directory: Directory) -> dict[str, Any]:
        known, endpoints = directory.entries, map(etsi_certificate_of, entry.live_certificates)
        return {
            "id": entry.id,
            "name": entry.name,
            "role": entry.role,
            "domain": entry.domain,
            "url": entry.url,
            "former_urls": entry.claims.former_urls,
            "public_url": entry.claims.public_url or None,
            "revoked": entry.revoked,
            "refuses_before": entry.claims.refuses_before,
            "expires": entry.certificates[-1].period.end,
            "keys": [certificate.key_id for certificate in entry.live_certificates],
            "etsi_certificates": [etsi.id.hex() for etsi in endpoints if etsi],
            "trusts": [known[i].name if i in known else i for i in entry.claims.peers],
        }
