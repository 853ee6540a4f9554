from argparse import ArgumentParser, Namespace
from pathlib import Path

from authority.keys.founding import certification_request, create_authority
from authority.management.base import NodeCommand, check_output, write_output
from authority.management.root_commands import permission
from authority.storage.transactions import atomic
from vpki.its.authorities import DEFAULT_PERMISSIONS
from vpki.kinds.presets import make_kind
from vpki.profile import FORMAT_NAMES, ORDINARY, Profile
from vpki.x509.identity import Role, check_name


class Command(NodeCommand):
    help = "Make an authority and its key on this node, and write the request for the root."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("name")
        parser.add_argument("--role", required=True, type=str.lower, choices=[*map(str, Role)])
        parser.add_argument("--domain", required=True)
        parser.add_argument("--url", required=True, help="such as https://ltca.example.org:8443")
        parser.add_argument("--out", type=Path, help="default: NAME.csr")
        parser.add_argument("--format", choices=FORMAT_NAMES, default="x509", help="of pseudonyms")
        parser.add_argument(
            "--permission",
            type=permission,
            action="append",
            metavar="SERVICE[:ROLE+ROLE]",
            help="of ordinary IEEE 1609.2 pseudonyms; or PSID[:SSP] (default: cam, denm and bsm)",
        )
        parser.add_argument(
            "--kind",
            action="append",
            default=[],
            metavar="PRESET",
            help="also serve this kind of station; `secmace kind` defines others",
        )
        parser.add_argument("--pkcs11", metavar="URI", help="make the key in this token")
        parser.add_argument(
            "--etsi-url", metavar="URL", help="also serve ETSI stations, as at http://host:8080"
        )

    @atomic()
    def run(self, options: Namespace) -> None:
        out = options.out or Path(f"{check_name(options.name, 'an authority')}.csr")
        check_output(out, "CERTIFICATE REQUEST")
        defaults = () if options.format == "x509" else DEFAULT_PERMISSIONS
        presets = (make_kind(name, (), None) for name in options.kind)
        kinds = tuple(kind for kind in presets if kind.name != ORDINARY)
        key = create_authority(
            options.name,
            Role(options.role),
            options.domain,
            options.url,
            self.actor,
            self.now,
            profile=Profile(options.format, tuple(options.permission or defaults), kinds=kinds),
            token=options.pkcs11,
            etsi_url=options.etsi_url,
        )
        write_output(out, certification_request(key))
        self.report(
            f"Created {options.name}. At the root: secmace certify {out} --root FOLDER",
            name=options.name,
            request=str(out),
        )
