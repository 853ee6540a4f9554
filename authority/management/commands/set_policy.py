from argparse import ArgumentParser, Namespace

from authority.issuance import domains
from authority.management.base import NodeCommand
from authority.management.policy_arguments import add_domain_arguments, periods_from, policy_from
from vpki.period import show_time


class Command(NodeCommand):
    help = (
        "Change a domain's policy, from the first interval boundary that is an hour away "
        "and after every ticket already issued."
    )

    def arguments(self, parser: ArgumentParser) -> None:
        add_domain_arguments(parser)
        parser.add_argument(
            "--revocation-operators",
            type=int,
            choices=(1, 2),
            help="how many it takes to revoke or retire a vehicle, or to replace its unit",
        )

    def run(self, options: Namespace) -> None:
        domain = domains.find_domain(options.name)
        last = domain.schedule()[-1]
        policy, periods, since = (
            policy_from(options, last.policy),
            periods_from(options),
            last.since,
        )
        said = []
        if any(periods.values()):
            said += domains.change_periods(domain, self.actor, self.now, **periods)
        if policy != last.policy:
            said += domains.policy_effects(domain, policy, self.now)
            since = domains.change_policy(domain, policy, self.actor, self.now)
        if number := options.revocation_operators:
            domains.set_revocation_operators(domain, number, self.actor, self.now)
        when = f", from {show_time(since)}" if since > self.now else ""
        two = domain.revocation_takes_two
        text = f"{domain.name}: {policy}{when}.{' A revocation takes two operators.' * two}"
        self.report(
            "\n".join([text, *said]),
            domain=domain.name,
            since=since,
            revocation_operators=1 + two,
            changes=said,
        )
