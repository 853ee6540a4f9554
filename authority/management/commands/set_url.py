from argparse import ArgumentParser, Namespace

from authority.federation import moving
from authority.keys.server_certificates import ensure_server_certificate
from authority.management.base import NodeCommand
from authority.node import current_node


class Command(NodeCommand):
    help = (
        "Change an authority's URL. The directory has the new one once it answers there, "
        "and the old one goes on working."
    )

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("name", help="an authority of this node")
        parser.add_argument("url", help="such as https://ltca.example.org:8443")
        parser.add_argument("--forget", action="store_true", help="give up this old address")
        parser.add_argument(
            "--now",
            action="store_true",
            help="do not wait for the new URL to answer, or for vehicles to leave the old one",
        )

    def run(self, options: Namespace) -> None:
        change = moving.forget if options.forget else moving.move
        authority = change(options.name, options.url, self.actor, self.now, at_once=options.now)
        for local in current_node().authorities():
            if local.pk == authority.pk:
                ensure_server_certificate(local, self.now)
        waiting = moving.complete_moves(self.now).get(authority.name)
        authority.refresh_from_db()
        former = [url for url, _ in authority.former_urls]
        lines = [f"{authority.name} is at {authority.url}."]
        lines += [f"It also answers at {url}." for url in former]
        if waiting:
            lines.append(f"Waiting for {waiting}. The running node then finishes the move.")
        elif options.now or options.forget:
            lines.append("`secmace serve` opens or closes a port when it is next started.")
        if not authority.identifier:
            lines.append(f"`roll_key {authority.name}` writes its request with this URL.")
        self.report(
            "\n".join(lines),
            name=authority.name,
            url=authority.url,
            next_url=authority.next_url or None,
            former_urls=former,
        )
