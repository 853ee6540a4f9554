"""An object that lives in a node's own process, where it can time Django with TLS aside."""

import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import django
from django.utils.module_loading import import_string

from authority.storage import deadlines
from evaluation.testbed.node import Node, end_process
from vpki.errors import SecmaceError


@contextmanager
def probe(
    node: Node, name: str, *arguments: object, under: Sequence[str] = ()
) -> Iterator[Callable[..., Any]]:
    """Make `probes.<name>(*arguments)` there. The result calls its methods by name."""
    process = node.spawn(
        __name__, f"evaluation.bench.probes.{name}", json.dumps(arguments), under=under
    )
    assert process.stdin and process.stdout
    requests, answers = process.stdin, process.stdout

    def answer() -> Any:
        if line := answers.readline():
            return json.loads(line)
        raise SecmaceError(f"the benchmark failed: {node.log.read_text().strip()[-300:]}")

    def call(method: str, *values: object) -> Any:
        print(json.dumps([method, *values]), file=requests, flush=True)
        return answer()

    try:
        answer()
        yield call
    finally:
        end_process(process)


def main() -> None:
    os.environ["DJANGO_SETTINGS_MODULE"] = "secmace_site.settings"
    django.setup()
    with deadlines.within(deadlines.BULK_SECONDS):  # some fill tables with millions of rows
        subject = import_string(sys.argv[1])(*json.loads(sys.argv[2]))
        print("null", flush=True)
        for line in sys.stdin:
            method, *values = json.loads(line)
            print(json.dumps(getattr(subject, method)(*values)), flush=True)


if __name__ == "__main__":
    main()
