"""The commands about other PKIs' roots. They work before the unit is enrolled, too."""

import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager

from obu.cli import inputs
from obu.cli.output import Result
from obu.reception.other_roots import OtherRoots
from obu.store import FILE_NAME, FileStore, Store
from vpki.errors import Refusal, SecmaceError, Unreachable
from vpki.other_pkis import describing
from vpki.other_pkis.holdings import Holdings
from vpki.other_pkis.taking import take
from vpki.transport import HttpsTransport


@contextmanager
def other_roots(arguments: Namespace, *, create: bool = False) -> Iterator[OtherRoots]:
    home = inputs.home(arguments)
    exists = (home / FILE_NAME).exists()
    with closing(FileStore(home, create=not exists) if exists or create else Store()) as store:
        yield OtherRoots(store, time.time, HttpsTransport())


def add(arguments: Namespace) -> Result:
    manager = inputs.read_input(arguments.manager) if arguments.manager else None
    files = [(name, inputs.read_input(name)) for name in arguments.files]
    with other_roots(arguments) as others:
        _take_all(others.held(), files, manager)  # so that a mistake leaves no folder behind
    with other_roots(arguments, create=True) as others:
        others.change(lambda held: _take_all(held, files, manager))
        return _shown(others)


def show(arguments: Namespace) -> Result:
    with other_roots(arguments) as others:
        return _shown(others)


def remove(arguments: Namespace) -> Result:
    with other_roots(arguments) as others:
        return _shown(others, f"Removed {others.remove(arguments.name)}.")


def update(arguments: Namespace) -> Result:
    with other_roots(arguments) as others:
        failures, shown = others.update(arguments.url), _shown(others)
    failure: SecmaceError | None = Unreachable("; ".join(failures)) if failures else None
    return Result(shown.values, shown.lines, failure=failure)


def _take_all(held: Holdings, files: list[tuple[str, bytes]], manager: bytes | None) -> Holdings:
    for name, file in files:
        try:
            held = take(held, file, time.time(), manager)
        except Refusal as refusal:
            raise Refusal(refusal.code, f"{name}: {refusal}") from None
    return held


def _shown(others: OtherRoots, *first: str) -> Result:
    return Result(others.summary(), [*first, *describing.lines(others.held(), time.time())])
