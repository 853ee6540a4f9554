from argparse import ArgumentParser, Namespace
from pathlib import Path

from django.db import transaction

from authority.management.arguments import positive
from authority.management.base import NodeCommand
from authority.models import Reason
from authority.node import Host
from ltca.eviction import evict
from vehicles import registry, stations
from vehicles.models import CanonicalKey, Vehicle
from vpki.encoding.files import read_file
from vpki.etsi.canonical_keys import read_canonical_key
from vpki.x509.identity import Role


class Command(NodeCommand):
    help = "Manage one vehicle at its LTCA."

    def arguments(self, parser: ArgumentParser) -> None:
        verbs = parser.add_subparsers(dest="verb", required=True)
        for verb, text in (
            ("register", "add a vehicle, and print its enrolment token"),
            ("token", "print a new enrolment token"),
            ("allow-enrolment", "let an ETSI station enrol once more with its canonical key"),
            ("show", "print its status and LTCs"),
            ("suspend", "issue nothing more to it; what it holds stays valid"),
            ("revoke", "evict it: revoke its LTCs, tickets and pseudonyms in every domain"),
            ("reinstate", "undo a suspension, or let a revoked vehicle enrol again"),
        ):
            each = verbs.add_parser(verb, help=text)
            each.add_argument("vehicle_id")
            each.add_argument("--ltca", help="needed if this node hosts several")
            if verb == "register":
                each.add_argument("--description", default="")
            if verb in ("register", "allow-enrolment"):
                each.add_argument(
                    "--canonical-key",
                    type=Path,
                    metavar="FILE",
                    help="an ETSI station's public key, as PEM, DER or a point in hex",
                )
            if verb in ("register", "token"):
                each.add_argument("--hours", type=positive, default=168, help="the token's life")
            if verb in ("suspend", "revoke", "reinstate"):
                each.add_argument("--reason", required=True)
            if verb == "revoke":
                each.add_argument("--stolen", action="store_true", help="its key is compromised")

    @transaction.atomic
    def run(self, options: Namespace) -> None:
        host, actor, now = self.host(options.ltca, Role.LTCA), self.actor, self.now
        if options.verb == "register":
            registry.register(host, options.vehicle_id, options.description, actor, now)
        vehicle = registry.find_vehicle(host, options.vehicle_id)
        key_file = getattr(options, "canonical_key", None)
        if key_file or options.verb == "allow-enrolment":
            given = read_canonical_key(read_file(key_file)) if key_file else None
            point = stations.allow_enrolment(host, vehicle, given, actor, now).hex()
            text = f"{vehicle} may enrol once at {host.name}, with the canonical key {point}."
            facts = {"vehicle": str(vehicle), "canonical_key": point}
            transaction.on_commit(lambda: self.report(text, **facts))
            return
        if options.verb in ("register", "token"):
            token = registry.issue_token(host, vehicle, actor, now, options.hours * 3600)
            text = f"The enrolment token of {vehicle}, shown only now: {token}"
            transaction.on_commit(lambda: self.report(text, vehicle=str(vehicle), token=token))
            return
        if options.verb == "revoke":
            code = Reason.KEY_COMPROMISE if options.stolen else Reason.PRIVILEGE_WITHDRAWN
            evict(host, vehicle, options.reason, actor, now, code)
        elif options.verb != "show":
            change = registry.suspend if options.verb == "suspend" else registry.reinstate
            change(host, vehicle, options.reason, actor, now)
        transaction.on_commit(lambda: self._show(host, vehicle))

    def _show(self, host: Host, vehicle: Vehicle) -> None:
        ltcs = list(vehicle.ltcs.order_by("pk"))
        lines = [f"{vehicle} is {vehicle.status} at {host.name}."] + [
            f"  LTC {ltc.serial.hex()} {ltc.period}{', revoked' if ltc.revoked_at else ''}"
            for ltc in ltcs
        ]
        if key := CanonicalKey.objects.filter(vehicle=vehicle).first():
            state = "used" if key.used else "may enrol"
            lines.append(f"  Canonical key {key.point.hex()}, {state}")
        self.report(
            "\n".join(lines),
            canonical_key=key and {"point": key.point.hex(), "used": key.used},
            vehicle=vehicle.identifier,
            status=vehicle.status,
            ltcs=[
                {"serial": x.serial.hex(), "end": x.end, "revoked_at": x.revoked_at} for x in ltcs
            ],
        )
