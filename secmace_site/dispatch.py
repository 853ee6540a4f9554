"""Running a command. Every failure ends here, as one line and, with `--json`, one object."""

import io
import json
import sys
import traceback
from contextlib import redirect_stdout, suppress
from difflib import get_close_matches
from importlib import metadata
from itertools import takewhile
from typing import Any

import django
from django.core.management import (
    CommandError,
    CommandParser,
    execute_from_command_line,
    get_commands,
    handle_default_options,
    load_command_class,
)
from django.db import connections

from authority.management.failures import Unfinished, as_command_errors
from operations.configuration.command_line import propose_settings, with_serve_defaults
from secmace_site.command_groups import overview, own_commands
from vpki.errors import Refusal, SecmaceError

# Django's and its apps' own commands for these would leave no entry in the audit log.
_UNAUDITED = {
    "createsuperuser": "operator add NAME --superuser",
    "changepassword": "operator password NAME",
    "axes_reset": "operator unlock NAME",
}


def run(arguments: list[str]) -> int:
    """The exit status: 0, 1 for a failure, or 2 for a line that is not understood."""
    options = list(takewhile("--".__ne__, arguments))
    as_json = "--json" in options
    words = [word for word in options if word != "--json"] + arguments[len(options) :]
    result: dict[str, Any] = {}
    try:
        with as_command_errors():
            _dispatch(words or ["help"], result if as_json else None)
        status = 0
    except CommandError as error:
        code = error.__cause__.code if isinstance(error.__cause__, Refusal) else None
        result |= error.fields if isinstance(error, Unfinished) else {}
        status, result = error.returncode, result | {"error": str(error), "code": code}
        print(f"error: {error}", file=sys.stderr)
    except SystemExit as stop:
        status = stop.code if isinstance(stop.code, int) else int(stop.code is not None)
        if isinstance(stop.code, str):
            print(stop.code, file=sys.stderr)
        if status:
            result |= {"error": f"`{words[0]}` ended with status {status}", "code": None}
    except KeyboardInterrupt:
        status, result = 130, result | {"error": "interrupted", "code": None}
    except Exception as error:
        traceback.print_exc()
        cause = f"unexpected {type(error).__name__}: {error}"
        status, result = 1, result | {"error": cause, "code": None}
    if as_json and result:
        with suppress(BrokenPipeError):
            print(json.dumps(result), flush=True)
    return status


def _dispatch(words: list[str], result: dict[str, Any] | None) -> None:
    """With `--json`, `result` takes what the command does not print itself."""
    name, *arguments = words
    for prefix, instead in _UNAUDITED.items():
        if name.startswith(prefix):
            raise SecmaceError(f"use `secmace {instead}`, which is audited")
    if name in ("version", "--version"):
        return print(_version()) if result is None else result.update(version=_version())
    if name == "apply":
        propose_settings(arguments)
    _set_up_django(arguments)
    if name == "serve":
        arguments = with_serve_defaults(arguments)
    if name in ("help", "--help", "-h"):
        if arguments == ["--commands"]:
            return execute_from_command_line(["secmace", "help", "--commands"])
        return _dispatch([arguments[0], "--help"], result) if arguments else print(overview())
    if name not in get_commands():
        close = get_close_matches(name, own_commands(), 1)
        hint = f"did you mean `{close[0]}`?" if close else "`secmace --help` lists them"
        raise CommandError(f"there is no command {name!r}; {hint}", returncode=2)
    if name not in own_commands() and result is None:
        return execute_from_command_line(["secmace", *words])
    try:
        return _execute(name, arguments, result)
    finally:
        connections.close_all()


def _set_up_django(arguments: list[str]) -> None:
    """Every Django command takes these two, which must act before the settings are read."""
    parser = CommandParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--settings")
    parser.add_argument("--pythonpath")
    handle_default_options(parser.parse_known_args(arguments)[0])
    django.setup()


def _execute(name: str, arguments: list[str], result: dict[str, Any] | None) -> None:
    command = load_command_class(get_commands()[name], name)
    try:
        options = vars(command.create_parser("secmace", name).parse_args(arguments))
    except CommandError as error:
        raise CommandError(str(error).removeprefix("Error: "), returncode=2) from error.__cause__
    positional, output = options.pop("args", ()), io.StringIO()
    if result is not None and name not in own_commands():  # Django's know no --json
        command.execute(*positional, **options | {"stdout": output, "no_color": True})
        result["output"] = output.getvalue()
    elif result is not None and getattr(command, "has_own_json", False):
        try:  # it may print its figures and then fail, which must still make one object
            with redirect_stdout(output):
                command.execute(*positional, **options | {"json": True, "stdout": output})
        finally:
            result.update(json.loads(output.getvalue() or "{}"))
    else:
        command.execute(*positional, **options | {"json": result is not None})


def _version() -> str:
    try:
        return metadata.version("secmace")
    except metadata.PackageNotFoundError:
        raise SecmaceError("this checkout is not installed; `make install` does that") from None
