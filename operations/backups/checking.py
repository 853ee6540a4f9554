"""Proving that a backup restores, by running `restore` for a temporary node on SQLite."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from django.conf import settings

from authority.storage.deadlines import BULK_SECONDS
from operations.backups import archive, passphrases, tables
from vpki.errors import SecmaceError

_PACKAGES = Path(__file__).resolve().parents[2]
# What it takes to open the keys. No other setting is passed on, so it cannot reach the real node.
_PASSED_ON = ("SECMACE_KEY_PASSPHRASE", "SECMACE_TOKEN_TIMEOUT", "SECMACE_CLOCK_SKEW")


class Checked(NamedTuple):
    taken_at: int
    authorities: list[str]
    rows: dict[str, int]  # by table
    audit_entries: int


def check(path: Path) -> Checked:
    rows, authorities = Counter[str](), list[str]()
    with path.open("rb") as file:
        archive.read_salt(file)  # what is no backup needs no passphrase
        passphrase = passphrases.for_reading(path)
        for table, batch in tables.batches(archive.Reader(file, passphrase)):
            rows[table.model] += len(batch)
            if table.model == "authority.authority":
                authorities += (row[table.columns.index("name")] for row in batch)
    with _temporary_home() as home:
        environment = _environment(home, passphrase)
        try:
            # With `--last-state`, it asks no peer. They would take it for the real node.
            restored = _run(environment, "restore", str(path.absolute()), "--last-state")
            audit = _run(environment, "verify_audit")
            for condition in _run(environment, "status")["conditions"]:
                if condition["kind"] == "key":  # one that `restore` had no need of
                    raise SecmaceError(condition["text"])
        except SecmaceError as error:
            raise SecmaceError(f"{path} failed its trial restore in {home}: {error}") from error
    return Checked(restored["taken_at"], sorted(authorities), dict(rows), audit["entries"])


@contextmanager
def _temporary_home() -> Iterator[str]:
    """It holds the keys, so it must go when the command is told to stop, too."""
    with ExitStack() as stack:
        for number in (signal.SIGTERM, signal.SIGHUP):
            if (before := signal.getsignal(number)) != signal.SIG_IGN:  # as under nohup
                signal.signal(number, signal.default_int_handler)
                stack.callback(signal.signal, number, before)
        # Left to itself, `tempfile` takes another disk if the chosen one is not there.
        chosen = Path(os.getenv("TMPDIR") or tempfile.gettempdir()).absolute()
        yield stack.enter_context(tempfile.TemporaryDirectory(prefix="secmace-check-", dir=chosen))


def _environment(home: str, passphrase: str) -> dict[str, str]:
    own = ("SECMACE_", "DATABASE_URL", "REDIS_URL")
    return {
        **{name: value for name, value in os.environ.items() if not name.startswith(own)},
        **{name: str(value) for name in _PASSED_ON if (value := getattr(settings, name))},
        "PYTHONPATH": os.pathsep.join(filter(None, [str(_PACKAGES), os.getenv("PYTHONPATH")])),
        "SECMACE_HOME": home,
        "SECMACE_BACKUP_PASSPHRASE": passphrase,
    }


def _run(environment: dict[str, str], *arguments: str) -> Any:
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", "secmace_site", *arguments, "--json"],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=BULK_SECONDS,
        )
    except subprocess.TimeoutExpired as error:
        raise SecmaceError(f"`{arguments[0]}` took over {BULK_SECONDS // 3600} hours") from error
    try:
        result = json.loads(done.stdout)
    except ValueError as error:
        raise SecmaceError(f"`{arguments[0]}` ended with status {done.returncode}") from error
    if done.returncode:
        raise SecmaceError(result["error"])
    return result
