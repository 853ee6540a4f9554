"""The `secmace-obu` command."""

import json
import os
import sys
from collections.abc import Sequence

from obu.cli.arguments import UsageError, parser
from obu.cli.output import Result, printable
from vpki.errors import Refusal, SecmaceError


def main(argv: Sequence[str] | None = None) -> int:
    try:
        arguments = parser().parse_args(argv)
    except UsageError as error:
        command, message = error.args
        if "--json" in (sys.argv[1:] if argv is None else argv):
            print(json.dumps({"error": message, "code": None}))
        print(f"{command}: {printable(message)} (see --help)", file=sys.stderr)
        raise SystemExit(2) from None
    try:
        try:
            result = arguments.command(arguments)
        except SecmaceError as error:
            result = Result({}, failure=error)
        except Exception as error:
            if arguments.json and not isinstance(error, BrokenPipeError):
                print(json.dumps({"error": f"{type(error).__name__}: {error}", "code": "internal"}))
            raise
        _show(result, arguments.json)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # or Python would complain again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 1 if result.failure else 0


def _show(result: Result, as_json: bool) -> None:
    failure, values = result.failure, dict(result.values)
    for warning in result.warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)
    if failure:
        code = failure.code if isinstance(failure, Refusal) else None
        values |= {"error": str(failure), "code": code}
    if as_json:
        print(json.dumps(values))
    elif result.lines:
        print("\n".join(map(printable, result.lines)))
    sys.stdout.flush()
    if failure:
        print(f"secmace-obu: {printable(str(failure))}", file=sys.stderr)
