from argparse import ArgumentParser, Namespace

from authority.issuance.domains import create_domain, stock_effects
from authority.management.base import NodeCommand
from authority.management.policy_arguments import add_domain_arguments, periods_from, policy_from
from vpki.policy import Policy


class Command(NodeCommand):
    help = "Create a domain and its policy, on the node that will host its LTCA."

    def arguments(self, parser: ArgumentParser) -> None:
        add_domain_arguments(parser)

    def run(self, options: Namespace) -> None:
        policy = policy_from(options, Policy())
        domain = create_domain(options.name, policy, self.actor, self.now, **periods_from(options))
        lines = [f"Created the domain {domain}: {policy}.", *stock_effects(domain, policy)]
        self.report("\n".join(lines), domain=options.name)
