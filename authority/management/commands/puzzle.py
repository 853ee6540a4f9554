from argparse import ArgumentParser, Namespace

from authority.admission import puzzle_mode
from authority.management.base import NodeCommand
from authority.models import Authority
from authority.node import current_node


class Command(NodeCommand):
    help = "Show or choose when this node's authorities ask for the guided tour puzzle."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "mode", nargs="?", choices=puzzle_mode.Mode.values, help="auto: only during a flood"
        )
        parser.add_argument("--authority", metavar="NAME", help="default: all on this node")

    def run(self, options: Namespace) -> None:
        node = current_node()
        authorities = (
            [node.authority(options.authority)] if options.authority else node.authorities()
        )
        if options.mode:
            for local in authorities:
                puzzle_mode.set_mode(local, options.mode, self.actor, self.now)
        states = {
            record.name: {"mode": record.puzzle_mode, "asking": puzzle_mode.is_on(record, self.now)}
            for record in Authority.objects.filter(pk__in=[h.pk for h in authorities]).order_by(
                "pk"
            )
        }
        lines = [
            f"{name}: {state['mode']}, {'asking' if state['asking'] else 'not asking'} for tours"
            for name, state in states.items()
        ]
        self.report("\n".join(lines) or "This node has no authority.", authorities=states)
