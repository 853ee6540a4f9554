import re
from argparse import ArgumentParser, Namespace
from pathlib import Path

import msgspec

from authority.management.arguments import positive
from authority.management.base import NodeCommand, check_output
from authority.node import LocalAuthority
from authority.storage.transactions import atomic
from ltca import eviction, lifecycle
from ltca.kinds import Assignment, assignment
from ltca.ltcs import stations
from vehicles import history, proposals, registry, search
from vehicles.models import CanonicalKey, Proposal, Vehicle
from vehicles.records import proposal_record, record_of
from vehicles.scope import Scope
from vpki.encoding.files import read_file, write_private
from vpki.errors import SecmaceError, printable
from vpki.etsi.canonical_keys import read_canonical_key
from vpki.period import show_time
from vpki.profile import ORDINARY
from vpki.x509.identity import Role

_VERBS = (
    ("register", "add a vehicle, and print its enrolment token"),
    ("token", "print a new enrolment token"),
    ("allow-enrolment", "let an ETSI station enrol once more with its canonical key"),
    ("show", "print its status and LTCs"),
    ("edit", "change its description, fleet, kind or region"),
    ("suspend", "issue nothing more to it; what it holds stays valid"),
    ("revoke", "evict it: revoke its LTCs, tickets and pseudonyms in every domain"),
    ("replace", "revoke what its unit holds, and print a token for the new unit"),
    ("retire", "revoke what it holds, because it has left the road"),
    ("reinstate", "undo a suspension, or let a revoked or retired vehicle enrol again"),
)


class Command(NodeCommand):
    help = "List an LTCA's vehicles, or manage one."

    def arguments(self, parser: ArgumentParser) -> None:
        verbs = parser.add_subparsers(dest="verb", required=True)
        each = verbs.add_parser("list", help="list vehicles, or export them")
        each.add_argument("--ltca", help="needed if this node hosts several")
        each.add_argument("--fleet")
        each.add_argument("--kind")
        each.add_argument("--status", choices=Vehicle.Status.values)
        each.add_argument("--enrolment", choices=search.Enrolment.values, help="by its LTC")
        each.add_argument(
            "--days", type=positive, help=f"for `ending`; the default is {search.ENDING_DAYS}"
        )
        each.add_argument("--out", type=Path, metavar="OUT.csv", help="export to a new file")
        for verb, text in _VERBS:
            each = verbs.add_parser(verb, help=text)
            each.add_argument("vehicle_id")
            each.add_argument("--ltca", help="needed if this node hosts several")
            if verb in ("register", "edit"):
                each.add_argument("--description")
                each.add_argument("--fleet", help='a new name makes a fleet, and "" means none')
                each.add_argument("--kind", metavar="NAME", help="such as emergency; see `kind`")
                each.add_argument(
                    "--region", metavar="LAT,LON,METRES", help="of a roadside station"
                )
                # Or a region south of the equator would be taken for an option.
                each._negative_number_matcher = re.compile(r"-[\d.]")
            if verb == "edit":
                each.add_argument("--reason", default="", help="for a new kind or region")
            if verb in ("register", "allow-enrolment", "replace"):
                each.add_argument(
                    "--canonical-key",
                    type=Path,
                    metavar="FILE",
                    help="an ETSI station's public key, as PEM, DER or a point in hex",
                )
            if verb in ("register", "token", "replace"):
                each.add_argument("--hours", type=positive, default=168, help="the token's life")
            if verb in ("suspend", "revoke", "replace", "retire", "reinstate"):
                each.add_argument("--reason", required=True)
            if verb in ("revoke", "replace", "retire"):
                each.add_argument("--stolen", action="store_true", help="its key is compromised")

    def run(self, options: Namespace) -> None:
        scope = Scope(self.authority(options.ltca, Role.LTCA))
        if options.verb == "list":
            return self._list(scope, options)
        with atomic():
            text, fields = self._change(scope, options)
        return self.report(text, **fields)

    def _change(self, scope: Scope, options: Namespace) -> tuple[str, dict[str, object]]:
        local, verb, by = scope.local, options.verb, (self.actor, self.now)
        if verb == "register":
            fleet = scope.destination(options.fleet)
            registry.register(local, options.vehicle_id, options.description or "", *by, fleet)
        vehicle = scope.find(options.vehicle_id)
        proposed, said = list(proposals.waiting(local, self.now).filter(vehicle_pk=vehicle.pk)), []
        if verb in ("register", "edit") and (options.kind or options.region):
            new = assignment(local, options.kind, options.region, Assignment.of(vehicle))
            reason = getattr(options, "reason", "").strip()
            said.append(proposals.change_kind(scope, vehicle, new, reason, *by).text)
        if verb in ("register", "token", "allow-enrolment"):
            text, fields = self._let_enrol(local, vehicle, options)
            if said:
                shown = self._show(local, vehicle)[1]
                fields |= {name: shown[name] for name in ("kind", "region", "proposals")}
            return "\n".join([*said, text]), fields
        if verb == "edit":
            if options.description is None and options.fleet is None and not said:
                raise SecmaceError("give --description, --fleet, --kind or --region")
            if options.fleet is not None:
                registry.move(local, vehicle, scope.destination(options.fleet), *by)
            if options.description is not None:
                registry.describe(local, vehicle, options.description, *by)
        elif verb in ("suspend", "reinstate"):  # the shell needs no second operator to reinstate
            change = registry.suspend if verb == "suspend" else registry.reinstate
            change(local, vehicle, options.reason, *by)
        elif verb != "show":
            action, reason = Proposal.Action(verb), options.reason.strip() or "no reason given"
            waits = proposals.do_or_propose(local, vehicle, action, reason, *by, options.stolen)
            if verb == "replace" and not waits:
                text, fields = self._let_enrol(local, vehicle, options)
                since = lifecycle.supplied_from(local, vehicle, self.now)
                when = f"from {show_time(since)}" if since > self.now else "at once"
                text = f"What the old unit held is revoked. The new one is supplied {when}.\n{text}"
                warnings = eviction.warnings(local, self.now)
                fields |= {"supplied_from": since, "warnings": warnings}
                return "\n".join([text, *warnings, *_lapsed(proposed)]), fields
        vehicle.refresh_from_db()
        text, fields = self._show(local, vehicle)
        return "\n".join([*said, text, *_lapsed(proposed)]), fields

    def _let_enrol(
        self, local: LocalAuthority, vehicle: Vehicle, options: Namespace
    ) -> tuple[str, dict[str, object]]:
        key_file, by = getattr(options, "canonical_key", None), (self.actor, self.now)
        if key_file or options.verb == "allow-enrolment":
            given = read_canonical_key(read_file(key_file)) if key_file else None
            point = stations.allow_enrolment(local, vehicle, given, *by).hex()
            text = f"{vehicle} may enrol once at {local.name}, with the canonical key {point}."
            return text, {"vehicle": str(vehicle), "canonical_key": point}
        token = registry.issue_token(local, vehicle, *by, options.hours * 3600)
        text = f"The enrolment token of {vehicle}, shown only now: {token}"
        return text, {"vehicle": str(vehicle), "token": token}

    def _show(self, local: LocalAuthority, vehicle: Vehicle) -> tuple[str, dict[str, object]]:
        record, ltcs = record_of(vehicle, self.now), list(vehicle.ltcs.order_by("pk"))
        waiting = list(proposals.waiting(local, self.now).filter(vehicle_pk=vehicle.pk))
        lines = [f"{vehicle} is {vehicle.status} at {local.name}."]
        lines += [
            f"  Not done yet: `{each.action}` waits for a second operator, in the console."
            for each in waiting
        ]
        lines += [f"  Kind: {Assignment.of(vehicle)}"] if vehicle.kind != ORDINARY else []
        lines += [f"  Fleet: {record.fleet}"] if record.fleet else []
        lines += [f"  Description: {printable(record.description)}"] if record.description else []
        if revoked := record.revocation:
            when = f" at {show_time(revoked.at)}" if revoked.at else ""
            lines.append(f"  Revoked{when} by {revoked.by or 'an RA'}: {printable(revoked.reason)}")
        lines += [
            f"  LTC {ltc.serial.hex()} {ltc.period}{', revoked' if ltc.revoked_at else ''}"
            for ltc in ltcs
        ]
        if stolen := history.is_stolen(vehicle):
            lines.append("  Its last key is reported as stolen, and is never certified again.")
        if key := CanonicalKey.objects.filter(vehicle=vehicle).first():
            state = "used" if key.used else "may enrol"
            lines.append(f"  Canonical key {key.point.hex()}, {state}")
        warnings = eviction.warnings(local, self.now) if revoked else []
        return "\n".join(lines + warnings), {
            **msgspec.to_builtins(record),
            "vehicle": vehicle.identifier,
            "canonical_key": key and {"point": key.point.hex(), "used": key.used},
            "key_compromised": stolen,
            "warnings": warnings,
            "proposals": msgspec.to_builtins([proposal_record(each) for each in waiting]),
            "ltcs": [
                {"serial": x.serial.hex(), "end": x.end, "revoked_at": x.revoked_at} for x in ltcs
            ],
        }

    def _list(self, scope: Scope, options: Namespace) -> None:
        if options.days and options.enrolment != search.Enrolment.ENDING:
            raise SecmaceError("--days goes with --enrolment ending")
        if options.out:
            check_output(options.out)
        matching = search.narrow(
            scope.vehicles(),
            self.now,
            None if options.fleet is None else scope.find_fleet(options.fleet),
            options.status,
            options.enrolment and search.Enrolment(options.enrolment),
            options.days or search.ENDING_DAYS,
            options.kind and scope.find_kind(options.kind),
        )
        if options.out:
            lines = list(search.export(scope.local, search.every(matching), self.now))
            try:
                write_private(options.out, b"".join(lines), replace=False)
            except FileExistsError as error:
                raise SecmaceError(f"{options.out} exists; choose another file") from error
            text = f"Vehicles exported to {options.out}: {len(lines) - 1:,}."
            return self.report(text, count=len(lines) - 1, file=str(options.out))
        records = [record_of(vehicle, self.now) for vehicle in search.every(matching)]
        if self.json:
            return self.report("", count=len(records), vehicles=msgspec.to_builtins(records))
        rows = [("ID", "STATUS", "ENROLMENT", "FLEET", "DESCRIPTION")]
        rows += [
            (r.id, r.status, r.enrolment, r.fleet or "-", printable(r.description)) for r in records
        ]
        widths = [*(max(len(row[column]) for row in rows) for column in range(4)), 0]
        table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows if records]
        return self.report("\n".join([*table, f"Vehicles: {len(records):,}."]))


def _lapsed(proposed: list[Proposal]) -> list[str]:
    lapsed = Proposal.objects.filter(pk__in=[x.pk for x in proposed], state=Proposal.State.LAPSED)
    return [
        f"The proposal of {each.proposed_by} to {each.action} it has lapsed." for each in lapsed
    ]
