from argparse import ArgumentParser, Namespace

from authority.issuance import kind_wording, kinds
from authority.management.base import NodeCommand
from authority.models import Authority
from authority.node import current_node
from authority.storage.transactions import atomic
from vpki.errors import Code, Refusal, SecmaceError
from vpki.kinds.presets import PRESETS, kind_name, make_kind
from vpki.kinds.services import SERVICES, show_permission
from vpki.profile import StationKind
from vpki.x509.identity import Role

_VERBS = {
    "list": "show each authority's kinds, and whose it takes",
    "presets": "show the presets, and the names of all services and roles",
    "set": "add a kind, or change it",
    "remove": "issue a kind no more",
    "take": "let another LTCA's kind count here: for visitors at an LTCA, or at a PCA",
    "refuse": "let another LTCA's kind count as none here",
    "close": "let a PCA serve only this kind and its other special ones",
    "open": "let a PCA serve ordinary stations again",
}


class Command(NodeCommand):
    help = "Define the kinds of station, such as ambulances, that an LTCA or a PCA serves."

    def arguments(self, parser: ArgumentParser) -> None:
        verbs = parser.add_subparsers(dest="verb", required=True)
        for verb, text in _VERBS.items():
            each = verbs.add_parser(verb, help=text)
            if verb not in ("list", "presets", "open"):
                each.add_argument("kind", metavar="KIND")
            if verb != "presets":
                each.add_argument(
                    "--at",
                    nargs="+",
                    action="extend",
                    metavar="AUTHORITY",
                    help="needed for a change, if this node hosts several",
                )
            if verb == "set":
                each.add_argument(
                    "--permission",
                    nargs="+",
                    action="extend",
                    default=[],
                    metavar="SERVICE[:ROLE+ROLE]",
                    help="all that it may say (default: as it is, or as the preset)",
                )
                each.add_argument(
                    "--days",
                    type=int,
                    help="make it public, with certificates this long; 0: private",
                )
            if verb in ("take", "refuse"):
                each.add_argument(
                    "--from", dest="ltca", required=True, help="an LTCA, or its domain"
                )
            if verb == "take":
                each.add_argument(
                    "--as", dest="ours", metavar="KIND", help="default: the same name"
                )

    def run(self, options: Namespace) -> None:
        if options.verb == "presets":
            return self._presets()
        authorities = self._chosen(options.at, options.verb)
        with atomic():
            said = [line for each in authorities for line in self._change(each, options)]
        lines, listed = self._list(authorities)
        return self.report("\n".join(said or lines), changes=said, authorities=listed)

    def _chosen(self, names: list[str] | None, verb: str) -> list[Authority]:
        roles = [Role.PCA] if verb in ("close", "open") else [Role.LTCA, Role.PCA]
        own = {each.name: each for each in Authority.objects.filter(role__in=roles).order_by("pk")}
        what, known = " or ".join(map(str.upper, roles)), ", ".join(own) or "none"
        if unknown := [name for name in names or () if name not in own]:
            raise Refusal(
                Code.NOT_FOUND, f"this node has no {what} {unknown[0]!r}; it has: {known}"
            )
        if not names and verb != "list" and len(own) != 1:
            raise SecmaceError(f"name the {what} with --at; this node has: {known}")
        return [own[name] for name in dict.fromkeys(names or own)]

    def _change(self, authority: Authority, options: Namespace) -> list[str]:
        verb, by = options.verb, (self.actor, self.now)
        if verb == "list":
            return []
        if verb == "open":
            kinds.reopen(authority, *by)
            return [f"{authority} serves ordinary stations."]
        name = kind_name(options.kind)
        if verb == "set":
            old = authority.wanted_profile.kind(name)
            kinds.define(authority, make_kind(name, options.permission, options.days, old), *by)
            return kind_wording.defined(authority, name)
        if verb == "remove":
            kinds.remove(authority, name, *by)
            return [f"{authority} no longer has the kind {name}.", kind_wording.REMOVING]
        if verb == "close":
            kinds.close(authority, name, *by)
            closed = f"{authority} is closed to ordinary stations."
            return [closed, *kind_wording.defined(authority, name), *kind_wording.CLOSING]
        ltca = current_node().directory.find(options.ltca, Role.LTCA)
        ours = kind_name(options.ours or name) if verb == "take" else None
        kinds.take(authority, ltca, name, ours, *by)
        return [kind_wording.taken(authority, ltca.name, name, ours)]

    def _list(self, authorities: list[Authority]) -> tuple[list[str], list[dict[str, object]]]:
        lines, listed = [], list[dict[str, object]]()
        serving = {local.pk: local for local in current_node().authorities()}
        for authority in authorities:
            own = [
                (x, kind_wording.state(authority, x.name)) for x in kind_wording.listed(authority)
            ]
            offers = kind_wording.offers(serving[authority.pk]) if authority.pk in serving else []
            lines.append(f"{authority}:")
            lines += [f"  {x.name}, {state}: {kinds.describe(x)}" for x, state in own]
            lines += [
                f"  {x.theirs} of {x.ltca.name} counts as {x.ours or 'no kind'}" for x in offers
            ]
            listed.append(
                {
                    "name": authority.name,
                    "closed": authority.closed,
                    "kinds": [{**_as_json(kind), "state": state} for kind, state in own],
                    "takes": [
                        {"ltca": x.ltca.name, "theirs": x.theirs, "ours": x.ours} for x in offers
                    ],
                }
            )
        return lines or ["This node has no LTCA or PCA."], listed

    def _presets(self) -> None:
        lines = ["Presets:", *(f"  {x.name}: {kinds.describe(x)}" for x in PRESETS.values())]
        lines.append("Services, and their roles:")
        lines += [f"  {name} ({x.psid}) {x.roles}".rstrip() for name, x in SERVICES.items()]
        self.report(
            "\n".join(lines),
            presets=list(map(_as_json, PRESETS.values())),
            services={
                name: {"psid": x.psid, "roles": x.roles.split()} for name, x in SERVICES.items()
            },
        )


def _as_json(kind: StationKind) -> dict[str, object]:
    permissions = list(map(show_permission, kind.permissions))
    return {"name": kind.name, "permissions": permissions, "days": kind.days}
