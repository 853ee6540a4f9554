"""What the commands of the offline root share."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from django.conf import settings

from authority.management.arguments import positive
from authority.management.base import Command, check_output
from vpki.directory.root import X509_LINKS_FILE, Root
from vpki.directory.succession import LINK_BUNDLE
from vpki.errors import Refusal, SecmaceError
from vpki.kinds.services import read_permission, read_psid
from vpki.profile import Permission

_OWN_FILES = ("root.pem", "earlier/*/root.pem", X509_LINKS_FILE, LINK_BUNDLE)


def days(text: str) -> int:
    if positive(text) > 36_500:
        raise ArgumentTypeError("a certificate or CRL may last at most 36,500 days")
    return int(text)


def psid(text: str) -> int:
    try:
        return read_psid(text)
    except Refusal as refusal:
        raise ArgumentTypeError(refusal.detail) from None


def permission(text: str) -> Permission:
    try:
        return read_permission(text)
    except Refusal as refusal:
        raise ArgumentTypeError(refusal.detail) from None


class RootCommand(Command):
    _root: Root | None = None

    def add_root_arguments(self, parser: ArgumentParser, default_days: int) -> None:
        parser.add_argument("--root", type=Path, required=True, help="the root's folder")
        parser.add_argument("--days", type=days, default=default_days, help="default: %(default)s")

    def check_certificate_output(self, out: Path, options: Namespace) -> None:
        own = (options.root.glob(x) for x in _OWN_FILES)
        if any(out.resolve() == path.resolve() for paths in own for path in paths):
            raise SecmaceError(f"{out} is the root's own certificate; choose another with --out")
        check_output(out, "CERTIFICATE")

    def report(self, text: str, **fields: object) -> None:
        faults = self._root.faults if self._root else []
        advice = "Whoever trusts only that root, and cannot follow its link, misses this."
        lines = [text, *(f"WARNING: {fault}. {advice}" for fault in faults)]
        super().report("\n".join(lines), **fields, **({"warnings": faults} if faults else {}))

    def root(self, options: Namespace) -> Root:
        with self.opened(options) as root:
            root.open_key()  # now, or the file that is being signed would get the blame
        return root

    @contextmanager
    def opened(self, options: Namespace) -> Iterator[Root]:
        self._root = Root(options.root, settings.SECMACE_ROOT_PASSPHRASE)
        try:
            yield self._root
        except SecmaceError as error:
            if "passphrase" not in str(error):
                raise
            raise SecmaceError(f"the root's key: {error}; see SECMACE_ROOT_PASSPHRASE") from error
