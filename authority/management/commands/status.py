from argparse import Namespace
from typing import Any

from authority.management.base import NodeCommand
from authority.models import Authority
from authority.monitoring.conditions import conditions
from authority.node import current_node, home
from vpki.directory import Directory
from vpki.directory.entries import Listing
from vpki.etsi.certificates import door_of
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
            for listing in directory.listings.values():
                here = any(authority.identifier == listing.id for authority in own)
                facts = {**self._describe(listing, directory), "hosted": here}
                described.append(facts)
                state = "REVOKED" if listing.revoked else f"until {show_time(facts['expires'])}"
                lines += [
                    f"{listing.name}: {listing.role.upper()} of {listing.domain} at {listing.url}, "
                    f"{'here' if here else 'elsewhere'}, {state}",
                    f"  trusts {', '.join(facts['trusts']) or 'nobody'}",
                    *(f"  also answers at {url}" for url in listing.entry.former_urls),
                    *self._keys(listing),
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

    def _keys(self, listing: Listing) -> list[str]:
        lines = []
        for key, certificate in zip(listing.entry.keys, listing.certificates, strict=True):
            if certificate.key_id in listing.revoked_keys:
                state = "REVOKED"
            elif certificate.key_id == listing.certificate_at(self.now).key_id:
                state = "in use"
            elif key.active_from > self.now:
                state = f"in use from {show_time(key.active_from)}"
            else:
                state = "superseded"
            if door := door_of(certificate):
                state += f"; ETSI certificate {door.id.hex()}"
            lines.append(f"  key {certificate.subject.generation}, {certificate.key_id}: {state}")
        return lines

    def _describe(self, listing: Listing, directory: Directory) -> dict[str, Any]:
        known, doors = directory.listings, map(door_of, listing.live_certificates)
        return {
            "id": listing.id,
            "name": listing.name,
            "role": listing.role,
            "domain": listing.domain,
            "url": listing.url,
            "former_urls": listing.entry.former_urls,
            "public_url": listing.entry.public_url or None,
            "revoked": listing.revoked,
            "refuses_before": listing.entry.refuses_before,
            "expires": listing.certificates[-1].period.end,
            "keys": [certificate.key_id for certificate in listing.live_certificates],
            "etsi_certificates": [door.id.hex() for door in doors if door],
            "trusts": [known[i].name if i in known else i for i in listing.entry.trusts],
        }
