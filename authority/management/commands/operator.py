from argparse import ArgumentParser, Namespace

from django.contrib.auth.models import User

from authority.management.base import NodeCommand, read_password
from authority.models import OperatorRole
from authority.node import current_node
from authority.operators import accounts, logins, token_revocation
from authority.operators.fleets import find_fleet
from vpki.errors import SecmaceError


class Command(NodeCommand):
    help = "Manage the people who use the console and work on cases."

    def arguments(self, parser: ArgumentParser) -> None:
        verbs = parser.add_subparsers(dest="verb", required=True)
        verbs.add_parser("list", help="show every operator's roles")
        for verb, text in (
            ("add", "create an operator, and print a new password"),
            ("password", "give an operator a new password, and revoke their service tokens"),
            ("grant", "give a role at one authority, or the role superuser"),
            ("withdraw", "take a role away"),
            ("disable", "lock an operator out, and revoke their service tokens"),
            ("enable", "let an operator in again"),
            ("unlock", "forget an operator's failed logins"),
            ("reset-totp", "forget a lost authenticator; the next login sets up a new one"),
        ):
            each = verbs.add_parser(verb, help=text, description=text)
            each.add_argument("username")
            if verb in ("add", "password"):
                each.add_argument("--ask", action="store_true", help="read the password instead")
            if verb == "add":
                each.add_argument("--superuser", action="store_true", help="every role, everywhere")
            if verb in ("grant", "withdraw"):
                each.add_argument("role", choices=[*OperatorRole.values, accounts.SUPERUSER])
                each.add_argument("authority", nargs="?", help="for every role but superuser")
            if verb == "grant":
                each.add_argument("--fleet", help="limit an LTCA operator to this fleet")

    def run(self, options: Namespace) -> None:
        if options.verb == "list":
            self._list()
        elif options.verb in ("add", "password"):
            self._set_password(options)
        elif options.verb in ("grant", "withdraw"):
            self._change_role(accounts.find_operator(options.username), options)
        elif options.verb == "unlock":
            logins.unlock(accounts.find_operator(options.username), self.actor, self.now)
            self.report(f"{options.username} can log in again.", username=options.username)
        elif options.verb == "reset-totp":
            logins.reset_device(accounts.find_operator(options.username), self.actor, self.now)
            text = f"{options.username} sets up a new authenticator at the next login."
            self.report(text, username=options.username)
        else:
            user = accounts.find_operator(options.username)
            active = options.verb == "enable"
            if not (active and user.is_active):
                self._warn_of_tokens(user)
            ended = accounts.set_active(user, active, self.actor, self.now)
            self.report(f"{user} is {options.verb}d.", active=active, revoked_service_tokens=ended)

    def _change_role(self, user: User, options: Namespace) -> None:
        giving, by = options.verb == "grant", (self.actor, self.now)
        if options.role == accounts.SUPERUSER:
            if options.authority or getattr(options, "fleet", None):
                raise SecmaceError("a superuser is one everywhere: name no authority or fleet")
            accounts.set_superuser(user, giving, *by)
        elif not options.authority:
            raise SecmaceError(f"name the authority at which {options.role} holds")
        elif giving:
            local = current_node().authority(options.authority)
            fleet = None if options.fleet is None else find_fleet(local, options.fleet)
            accounts.grant(user, OperatorRole(options.role), local, *by, fleet)
        else:
            local = current_node().authority(options.authority)
            accounts.withdraw(user, OperatorRole(options.role), local, *by)
        self.report(f"{user}: {', '.join(_roles(user)) or 'no role'}", roles=_roles(user))

    def _warn_of_tokens(self, user: User) -> None:
        for line in token_revocation.warning(user):
            self.stderr.write(line)

    def _set_password(self, options: Namespace) -> None:
        name = options.username
        facts: dict[str, object] = {"username": name}
        user = accounts.find_operator(name) if options.verb == "password" else None
        if user:
            self._warn_of_tokens(user)
        password = read_password("New password: ") if options.ask else accounts.new_password()
        if user:
            ended = accounts.change_password(user, password, self.actor, self.now)
            facts["revoked_service_tokens"] = ended
        else:
            accounts.create_operator(
                name, password, self.actor, self.now, superuser=options.superuser
            )
        if options.ask:
            self.report(f"The password of {name} is set.", **facts)
        else:
            self.report(f"The password of {name} is {password}", password=password, **facts)

    def _list(self) -> None:
        roles = {user.username: _roles(user) for user in accounts.people()}
        lines = [f"{name}: {', '.join(held) or 'no role'}" for name, held in roles.items()]
        self.report("\n".join(lines) or "There is no operator yet.", operators=roles)


def _roles(user: User) -> list[str]:
    flags = [*(["superuser"] * user.is_superuser), *(["disabled"] * (not user.is_active))]
    return flags + sorted(map(str, user.grants.all()))
