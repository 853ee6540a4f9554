import re
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from django.conf import settings
from django.core.management import CommandError, call_command

from authority import clock
from authority.keys.server_certificates import ensure_server_certificate
from authority.management.arguments import positive
from authority.management.base import NodeCommand, address, prepare_node, write_output
from authority.management.failures import Unfinished, as_command_errors, naming
from authority.models import Authority, NodeState
from authority.node import current_node, signer_at
from authority.node.configuration import reconfigure
from authority.node.home import is_used
from authority.storage import database
from authority.storage.transactions import atomic
from operations.configuration import environment, settings_file
from operations.configuration.applying import Applying, Outcome
from operations.configuration.node_file import Description, hint, read_description
from operations.configuration.waiting import ask_around
from vpki.errors import SecmaceError


class Command(NodeCommand):
    help = (
        "Make this node match a TOML file that describes it, and say what it still waits for. "
        "Safe to repeat."
    )

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path, help="requests and certificates lie beside it")
        then = parser.add_mutually_exclusive_group()
        then.add_argument("--serve", action="store_true", help="then serve, until SIGTERM")
        then.add_argument(
            "--wait",
            type=positive,
            metavar="SECONDS",
            help="repeat until nothing is awaited, and fail if that takes longer",
        )

    def prepare(self) -> None:
        """Not until the file has been checked."""

    def run(self, options: Namespace) -> None:
        path, deadline = options.file, time.monotonic() + (options.wait or 0)
        description = read_description(path)
        with naming(path):
            _check_settings(description, path.parent)
            _check_serving(description)
        created = None if is_used() else database.create_if_missing()
        prepare_node()
        changed: list[str] = []
        passwords: dict[str, str] = {}
        news = [f"Created the database {created}."] if created else []
        while True:
            with _still_giving(passwords), naming(path):
                outcome = self._apply(description, path.parent)
            # At once: a password is shown only this time, whatever happens next.
            self._say(*news, *outcome.changed)
            self._say(*(f"The password of {n} is {p}" for n, p in outcome.passwords.items()))
            passwords |= outcome.passwords
            with _still_giving(passwords):
                met, awaited = ask_around(clock.now())
            self._say(*met)
            changed += [*news, *outcome.changed, *met]
            news, waiting = [], outcome.waiting + awaited
            if not waiting or time.monotonic() >= deadline:
                break
            time.sleep(1)

        self._say(*(f"Not in the file, and kept: {line}." for line in outcome.kept))
        fields = {
            "changed": changed,
            "waiting": waiting,
            "kept": outcome.kept,
            "passwords": passwords,
        }
        text = "\n  ".join(["Waiting for:", *waiting]) if waiting else f"The node matches {path}."
        if waiting and options.wait:
            raise Unfinished(
                f"after {options.wait} s, still waiting for {'; '.join(waiting)}", fields
            )
        if options.serve and not current_node().authorities():
            raise Unfinished(f"nothing can be served yet; waiting for {'; '.join(waiting)}", fields)
        self.report(text, **fields)
        if options.serve:
            call_command("serve", *description.serve.arguments(), json=self.json)

    def _say(self, *lines: str) -> None:
        for line in () if self.json else lines:
            self.report(line)

    def _apply(self, description: Description, folder: Path) -> Outcome:
        """All or nothing."""
        self.now = clock.now()
        if not NodeState.objects.exists():
            # First, or a crash would leave keys in a home whose database knows of no node.
            with reconfigure(self.now):
                pass
        with atomic():
            NodeState.objects.select_for_update().get()
            _require_keys_to_open(description)
            with _no_key_left_behind():
                outcome = Applying(description, folder, self.actor, self.now).run()
                for path, request in outcome.requests.items():
                    write_output(path, request)
                    outcome.changed.append(f"Wrote the request {path}.")
                if settings_file.store(settings.SECMACE_HOME, description.environment(folder)):
                    outcome.changed.append("Stored the settings. A running node needs a restart.")
        environment.secret_key(settings.SECMACE_HOME)  # now, so that a replica's copy has it
        for local in current_node().authorities():
            with suppress(SecmaceError):  # `serve` tries again, and says why it cannot
                ensure_server_certificate(local, self.now)
        return outcome


@contextmanager
def _still_giving(passwords: dict[str, str]) -> Iterator[None]:
    """With `--json`, they have not been printed yet."""
    try:
        with as_command_errors():
            yield
    except CommandError as error:
        fields = {"passwords": passwords} if passwords else {}
        raise Unfinished(str(error), fields) from error.__cause__


def _check_settings(description: Description, folder: Path) -> None:
    for name, value in description.environment(folder).items():
        if name not in environment.known:
            known = hint(name, sorted(environment.known))
            raise SecmaceError(f"[settings]: there is no setting {name}; {known}")
        if environment.in_effect(name) != value:
            raise SecmaceError(
                f"[settings]: {name} is set otherwise in the environment or in "
                f"{settings_file.SERVICE_FILE}, which come first; keep it in one place"
            )


def _check_serving(description: Description) -> None:
    serve = description.serve
    with naming("[serve]"):
        if spaced := [word for word in serve.arguments() if re.search(r"[\s,]", word)]:
            raise SecmaceError(f"{spaced[0].partition('=')[2]!r} is not one address")
        for place in filter(None, [serve.console, serve.metrics]):
            address(place)
        for text in (*serve.listen, *serve.listen_public, *serve.listen_etsi):
            name, _, place = text.partition("=")
            if name not in description.authorities:
                raise SecmaceError(f"{text!r} is not NAME=HOST:PORT for an authority of the file")
            address(place)


def _require_keys_to_open(description: Description) -> None:
    """Or a wrong passphrase would be stored, and show only at the next restart."""
    for authority in Authority.objects.filter(name__in=description.authorities):
        key = authority.keys.latest("generation")
        signer_at(key.location, key.key_id)


@contextmanager
def _no_key_left_behind() -> Iterator[None]:
    keys = Path(settings.SECMACE_HOME, "keys")
    before = set(keys.glob("*"))
    try:
        yield
    except BaseException:
        for path in set(keys.glob("*")) - before:
            path.unlink()
        raise
