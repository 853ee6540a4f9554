from argparse import ArgumentParser, Namespace

from authority.management.arguments import positive
from authority.management.base import NodeCommand
from authority.models import OperatorRole, ServiceToken
from authority.node import current_node
from authority.operators import service_tokens
from authority.operators.fleets import find_fleet
from vpki.period import DAY, show_time


class Command(NodeCommand):
    help = "Manage the tokens with which programs call the management API."

    def arguments(self, parser: ArgumentParser) -> None:
        verbs = parser.add_subparsers(dest="verb", required=True)
        verbs.add_parser("list", help="show every token's role and state")
        add = verbs.add_parser("add", help="make a token, and print it once")
        add.add_argument("name", help="the audit log shows it as token:NAME")
        add.add_argument(
            "role",
            choices=OperatorRole.values,
            metavar="role",
            help=" or ".join(service_tokens.ROLES),
        )
        add.add_argument("authority")
        add.add_argument("--fleet", help="limit it to this fleet's vehicles")
        add.add_argument("--days", type=positive, help="its life; by default until it is revoked")
        verbs.add_parser("revoke", help="end a token for good").add_argument("name")
        verbs.add_parser("resume", help="let one work again after a restore").add_argument("name")

    def run(self, options: Namespace) -> None:
        if options.verb == "add":
            return self._add(options)
        if options.verb == "list":
            tokens = list(service_tokens.all_tokens())
            text = "\n".join(map(self._line, tokens)) or "There is no service token yet."
            return self.report(text, tokens=[self._facts(token) for token in tokens])
        token = service_tokens.find_token(options.name)
        revoke = options.verb == "revoke"
        change = service_tokens.revoke_token if revoke else service_tokens.resume_token
        change(token, self.actor, self.now)
        return self.report(self._line(token), **self._facts(token))

    def _add(self, options: Namespace) -> None:
        local = current_node().authority(options.authority)
        fleet = None if options.fleet is None else find_fleet(local, options.fleet)
        lifetime = options.days and options.days * DAY
        token, secret = service_tokens.create_token(
            local, options.name, OperatorRole(options.role), fleet, lifetime, self.actor, self.now
        )
        text = f"The service token {token}, shown only now: {secret}"
        self.report(text, token=secret, **self._facts(token))

    def _line(self, token: ServiceToken) -> str:
        until = f", until {show_time(token.expires)}" if token.expires else ""
        return f"{token}: {service_tokens.state_of(token, self.now)}, {token.grant}{until}"

    def _facts(self, token: ServiceToken) -> dict[str, object]:
        return {
            "name": token.name,
            "state": service_tokens.state_of(token, self.now),
            "role": token.grant.role,
            "authority": token.grant.authority.name,
            "fleet": token.grant.fleet and token.grant.fleet.name,
            "made_by": token.made_by,
            "expires": token.expires,
            "used_at": token.used_at,
        }
