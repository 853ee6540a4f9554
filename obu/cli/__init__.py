"""The `secmace-obu` command."""

import json
import os
import sys
from collections.abc import Sequence

from obu.cli.arguments import parser
from obu.cli.output import printable
from vpki.errors import Refusal, SecmaceError


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    try:
        result = arguments.command(arguments)
        for warning in result.warnings:
            print(f"warning: {printable(warning)}", file=sys.stderr)
        if arguments.json:
            print(json.dumps(result.values))
        elif result.lines:
            print("\n".join(map(printable, result.lines)))
        sys.stdout.flush()
    except SecmaceError as error:
        if arguments.json:
            code = error.code if isinstance(error, Refusal) else None
            print(json.dumps({"error": str(error), "code": code}))
        print(f"secmace-obu: {printable(str(error))}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # or Python would complain again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0
