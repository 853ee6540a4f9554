"""django-ca in a process of its own. It is under the GPL, so SECMACE never imports it."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from evaluation.bench.measure import Trial
from vpki.errors import SecmaceError


@contextmanager
def django_ca(count: int) -> Iterator[Trial | None]:
    """`DJANGO_CA_PYTHON` names a Python that has it installed."""
    python = os.environ.get("DJANGO_CA_PYTHON")
    if not python:
        yield None
        return
    script = Path(__file__).with_name("django_ca_driver.py")
    environment = {k: v for k, v in os.environ.items() if k != "DJANGO_SETTINGS_MODULE"}
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(
            [python, "-I", "-W", "ignore", script, folder, str(count)],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as driver,
    ):

        def trial() -> float:
            assert driver.stdin and driver.stdout
            print(file=driver.stdin, flush=True)
            if line := driver.stdout.readline():
                return float(line)
            raise SecmaceError(f"django-ca does not run under {python}")

        yield trial
