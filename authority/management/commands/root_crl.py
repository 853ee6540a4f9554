from argparse import ArgumentParser, Namespace

from authority.management.root_commands import RootCommand
from authority.models import Reason
from vpki.directory.etsi_endpoints import LISTS_FILE

_REASONS = {reason.name.lower().replace("_", "-"): reason for reason in Reason}


class Command(RootCommand):
    help = "At the root: make a new CRL, revoking what is named. Install it on a node afterwards."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--revoke",
            action="append",
            default=[],
            metavar="NAME",
            help="an authority, a cross-certified root, or the id of one key",
        )
        parser.add_argument("--reason", choices=list(_REASONS), default="unspecified")
        self.add_root_arguments(parser, 365)

    def run(self, options: Namespace) -> None:
        root = self.root(options)
        root.publish_crl(
            self.now,
            revoke=options.revoke,
            reason=_REASONS[options.reason].value,
            days=options.days,
        )
        records = root.records()
        alive = {record.founding_key for record in records if not record.revoked_at}
        revoked = sorted(
            {
                f"key {record.key_id} of {record.name}"
                if record.founding_key in alive
                else record.name
                for record in records
                if record.revoked_at
            }
        )
        path = root.folder / "root.crl"
        lists = root.folder / LISTS_FILE
        files = f"{path} {lists}" if lists.exists() else path
        self.report(
            f"Revoked so far: {', '.join(revoked) or 'nothing'}. "
            f"On a node: secmace install {files}",
            etsi_lists=str(lists) if lists.exists() else None,
            crl=str(path),
            revoked=revoked,
        )
