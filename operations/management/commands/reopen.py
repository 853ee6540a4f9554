from argparse import Namespace

from authority.management.base import NodeCommand
from authority.node import current_node
from operations.backups import recovering


class Command(NodeCommand):
    help = (
        "After a restore, once you have entered the lost suspensions and dismissals again: let "
        "operators, service tokens and enrolment work again."
    )

    def run(self, options: Namespace) -> None:
        was_closed, tokens = current_node().closed, recovering.reopen(self.actor, self.now)
        lines = ["The node is open again." if was_closed else "The node was not closed."]
        lines += [f"These service tokens work again: {', '.join(tokens)}."] * bool(tokens)
        self.report("\n".join(lines), was_closed=was_closed, resumed_service_tokens=tokens)
