from argparse import ArgumentParser, Namespace
from pathlib import Path

from authority import audit
from authority.keys.server_certificates import renew_certificate_file
from authority.management.base import NodeCommand
from authority.node import current_node
from vpki.encoding.files import read_file
from vpki.errors import SecmaceError


class Command(NodeCommand):
    help = "Make or renew the TLS key and certificate of a proxy that terminates TLS."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("name", help="the authority that the proxy stands in front of")
        parser.add_argument("--out", type=Path, required=True, help="one PEM file, not encrypted")

    def run(self, options: Namespace) -> None:
        local, path = current_node().authority(options.name), options.out
        if not path.parent.is_dir():
            raise SecmaceError(f"cannot write {path}: there is no folder {path.parent}")
        before = read_file(path) if path.exists() else b""
        if before and not (b"PRIVATE KEY" in before and b"BEGIN CERTIFICATE" in before):
            raise SecmaceError(f"{path} exists, and is not a proxy's key and certificate")
        renew_certificate_file(path, local, self.now, None)
        renewed = read_file(path) != before
        if renewed:
            audit.record(local.name, self.actor, "proxy-certified", local.name, "", self.now)
        text = f"{path} is new: reload the proxy." if renewed else f"{path} is still good."
        self.report(text, certificate=str(path), renewed=renewed)
