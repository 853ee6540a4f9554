"""Runs one node's commands in one process, which saves starting Django for each.

Each line in has `arguments` and `input`; each line out has `result`, or `error` and its `code`.
"""

import io
import json
import os
import sys

import django
from django.core.management import CommandError, call_command
from django.db import connections

from authority.management.startup import collect_rarely


def main() -> None:
    collect_rarely()
    os.environ["DJANGO_SETTINGS_MODULE"] = "secmace_site.settings"
    os.umask(0o077)
    django.setup()
    requests, answers = sys.stdin, sys.stdout
    for line in requests:
        request = json.loads(line)
        sys.stdin, sys.stdout = io.StringIO(request["input"]), (output := io.StringIO())
        try:
            call_command(*request["arguments"], "--json")
            answer = {"result": json.loads(output.getvalue())}
        except CommandError as error:
            answer = {"error": str(error), "code": getattr(error.__cause__, "code", None)}
        connections.close_all()
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    main()
