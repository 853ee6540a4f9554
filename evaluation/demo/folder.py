"""A demo's folder, and what it remembers between runs."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from vpki.encoding.files import make_private_directory, read_file, write_private
from vpki.errors import SecmaceError

VERSION = 1
_STATE = "demo-state.json"


class State(msgspec.Struct):
    version: int
    split: bool
    postgresql: bool
    has_tables: bool = False
    runs: int = 0
    ports: dict[str, int] = {}  # by authority; their certificates hold the URLs
    console_ports: dict[str, int] = {}  # by node
    public_ports: dict[str, int] = {}  # by authority
    etsi_ports: dict[str, int] = {}  # by authority, once the root's trust list is to hold them
    passwords: dict[str, str] = {}
    api_token: tuple[str, str] = ("", "")  # its name and its secret

    def save(self, folder: Path) -> None:
        write_private(folder / _STATE, msgspec.json.encode(self))


@contextmanager
def claim(folder: Path, *, split: bool, postgresql: bool) -> Iterator[State]:
    """Keeps other demos out of `folder`, which must be new, empty or a demo's."""
    if folder.exists() and not folder.is_dir():
        raise SecmaceError(f"{folder} is not a folder")
    make_private_directory(folder)
    lock = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise SecmaceError(f"a demo is already running in {folder}") from None
        if (folder / _STATE).exists():
            yield _reopen(folder, split, postgresql)
        elif any(not path.name.startswith(f".{_STATE}") for path in folder.iterdir()):
            raise SecmaceError(f"{folder} is not empty and is not a demo's; give another --home")
        else:
            yield State(VERSION, split, postgresql and not split)
    finally:
        os.close(lock)


def _reopen(folder: Path, split: bool, postgresql: bool) -> State:
    try:
        state = msgspec.json.decode(read_file(folder / _STATE), type=State)
    except msgspec.DecodeError as error:
        raise SecmaceError(f"{folder / _STATE} is damaged; give another --home") from error
    if state.version != VERSION:
        raise SecmaceError(f"the demo in {folder} is from another release; give another --home")
    if split and not state.split:
        raise SecmaceError(f"the demo in {folder} has one node; for --split give another --home")
    if not state.has_tables:
        state.postgresql = postgresql and not state.split
    if not state.split and state.postgresql != postgresql:
        made = "with" if state.postgresql else "without"
        raise SecmaceError(
            f"the demo in {folder} was made {made} DATABASE_URL; match that, or change --home"
        )
    return state
