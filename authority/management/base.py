"""What every command shares: one-line errors, `--json`, and a node that sets itself up."""

import getpass
import json
import os
import sys
from argparse import SUPPRESS, ArgumentParser, Namespace, _SubParsersAction
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from django.conf import settings
from django.core.management import BaseCommand, CommandError, CommandParser, call_command
from django.core.management.commands import migrate
from django.db import DatabaseError

from authority import clock
from authority.management.failures import as_command_errors
from authority.node import LocalAuthority, current_node
from authority.node.home import require_own_database, write_label
from authority.storage import migration_plan, new_tables
from vpki.encoding.files import locked, make_private_directory, read_file, write_private
from vpki.errors import SecmaceError
from vpki.x509.identity import Role

_LOCK_SECONDS = 120  # a first start makes the tables meanwhile


class _Parser(CommandParser):
    def error(self, message: str) -> NoReturn:
        raise CommandError(f"{message} (see `{self.prog.strip()} --help`)", returncode=2)


class Command(BaseCommand):
    """A command that needs no node."""

    requires_system_checks = ()
    suppressed_base_arguments = {
        *("--version", "--verbosity", "--settings", "--pythonpath"),
        *("--traceback", "--no-color", "--force-color"),
    }
    has_own_json = False

    def arguments(self, parser: ArgumentParser) -> None:
        pass

    def run(self, options: Namespace) -> None:
        raise NotImplementedError

    def prepare(self) -> None:
        pass

    def create_parser(self, prog_name: str, subcommand: str, **kwargs: Any) -> CommandParser:
        return super().create_parser(prog_name, subcommand, allow_abbrev=False, **kwargs)

    def add_arguments(self, parser: CommandParser) -> None:
        parser.__class__ = _Parser  # Django offers no hook for the parser's class
        self.arguments(parser)
        if not self.has_own_json:
            for each in (parser, *_subparsers(parser)):
                each.add_argument(
                    "--json", action="store_true", default=SUPPRESS, help="print one JSON object"
                )

    def handle(self, *args: Any, **options: Any) -> None:
        self.json, self.now = bool(options.get("json")), clock.now()
        with as_command_errors():
            self.prepare()
            self.run(Namespace(**options))

    def report(self, text: str, **fields: object) -> None:
        """Say how it went: `text` for people, or `fields` for scripts."""
        self.stdout.write(json.dumps(fields) if self.json else text)
        self.stdout.flush()

    @property
    def actor(self) -> str:
        try:
            return f"shell:{os.environ.get('SUDO_USER') or getpass.getuser()}"
        except (KeyError, OSError):
            return f"shell:{os.getuid()}"


class NodeCommand(Command):
    """A command about the node in `SECMACE_HOME`."""

    def prepare(self) -> None:
        prepare_node()

    def handle(self, *args: Any, **options: Any) -> None:
        super().handle(*args, **options)
        with suppress(DatabaseError):  # the next command will see to it
            write_label()  # if this one has begun a node

    def authority(self, name: str | None, role: Role) -> LocalAuthority:
        """The named authority, or the node's only one of this role."""
        node = current_node()
        if name is None and len(node.authorities(role)) != 1:
            known = ", ".join(local.name for local in node.authorities(role)) or "none"
            raise SecmaceError(f"name the {role.upper()} with --{role}; this node has: {known}")
        return node.authority(name, role) if name else node.authorities(role)[0]


def prepare_node(*, restoring: bool = False) -> None:
    """Make the tables of a new node. Those of an old one change only by `secmace migrate`."""
    home: Path = settings.SECMACE_HOME
    if home.exists() and not home.is_dir():
        raise SecmaceError(f"SECMACE_HOME is {home}, which is not a folder")
    make_private_directory(home)
    (home / "lock").touch()
    with locked(home / "lock", _LOCK_SECONDS):
        if not restoring:
            require_own_database()
        if new_tables.create_if_none():
            return
        applied = migration_plan.applied()
        if new_tables.migrations().graph.nodes.keys() <= applied:
            write_label()
            return
        if any(app == "authority" for app, _ in applied):
            raise SecmaceError("the database is from an older release: back up, then run `migrate`")
        call_command(migrate.Command(), verbosity=0, interactive=False)


def _subparsers(parser: ArgumentParser) -> list[ArgumentParser]:
    groups = [action.choices for action in parser._actions if isinstance(action, _SubParsersAction)]
    return [each for group in groups for each in group.values()]


def address(text: str) -> tuple[str, int]:
    local, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdecimal() and int(port) < 65536):
        raise SecmaceError(f"{text!r} is not HOST:PORT")
    return local.strip("[]") or "127.0.0.1", int(port)


def check_output(path: Path, label: str | None = None) -> None:
    """Before the work is done. With `label`, only a PEM file of that kind may be replaced."""
    if not path.parent.is_dir():
        raise SecmaceError(f"cannot write {path}: there is no folder {path.parent}")
    if path.is_dir():
        raise SecmaceError(f"cannot write {path}: it is a folder")
    old = read_file(path).replace(b"\0", b"") if label and path.exists() else b""
    if old and (f"BEGIN {label}-".encode() not in old or b"PRIVATE KEY" in old):
        raise SecmaceError(f"{path} holds something else; choose another file with --out")


def write_output(path: Path, data: bytes) -> None:
    check_output(path)
    write_private(path, data)


def read_password(prompt: str) -> str:
    """From the terminal, or from a line of standard input for scripts."""
    if sys.stdin.isatty():
        return getpass.getpass(prompt)
    return sys.stdin.readline().rstrip("\r\n")
