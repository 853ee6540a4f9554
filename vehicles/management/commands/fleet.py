from argparse import ArgumentParser, Namespace

from authority.management.base import NodeCommand
from authority.operators import fleets
from vehicles import search
from vehicles.scope import Scope
from vpki.x509.identity import Role


class Command(NodeCommand):
    help = "Manage an LTCA's fleets, and count their vehicles."

    def arguments(self, parser: ArgumentParser) -> None:
        verbs = parser.add_subparsers(dest="verb", required=True)
        for verb, text, names in (
            ("list", "count each fleet's vehicles", ()),
            ("add", "make an empty fleet", ("name",)),
            ("rename", "give a fleet another name", ("name", "new_name")),
            ("remove", "remove an empty fleet", ("name",)),
        ):
            each = verbs.add_parser(verb, help=text)
            for name in names:
                each.add_argument(name)
            each.add_argument("--ltca", help="needed if this node hosts several")

    def run(self, options: Namespace) -> None:
        local, by = self.authority(options.ltca, Role.LTCA), (self.actor, self.now)
        if options.verb == "list":
            return self._list(Scope(local))
        if options.verb == "add":
            fleet = fleets.add_fleet(local, options.name, *by)
        elif options.verb == "rename":
            fleet = fleets.find_fleet(local, options.name)
            fleets.rename_fleet(local, fleet, options.new_name, *by)
        else:
            fleet = fleets.find_fleet(local, options.name)
            fleets.remove_fleet(local, fleet, *by)
        has = "no longer has" if options.verb == "remove" else "now has"
        return self.report(f"{local.name} {has} the fleet {fleet}.", fleet=fleet.name)

    def _list(self, scope: Scope) -> None:
        counts = search.counts(scope.vehicles(), self.now)
        rows: list[tuple[str | None, dict[str, int]]] = [
            (fleet.name, counts.get(fleet.pk, search.NO_VEHICLES)) for fleet in scope.fleets()
        ]
        rows += [(None, counts[None])] if None in counts else []
        lines = [
            f"{name or 'In no fleet'}: "
            + ", ".join(
                f"{n:,} {kind.replace('_', ' ')}"
                for kind, n in figures.items()
                if n or kind == "vehicles"
            )
            for name, figures in rows
        ]
        text = "\n".join(lines) or f"{scope.local.name} has no fleet or vehicle yet."
        self.report(text, fleets=[{"name": name, **figures} for name, figures in rows])
