"""Reading users' files, writing secret ones, and locking them."""

import os
import tempfile
import time
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from vpki.errors import SecmaceError


def read_file(path: Path, limit: int = 64 * 1024 * 1024) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise SecmaceError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > limit:
        raise SecmaceError(f"{path} is larger than the limit of {limit:,} bytes")
    return data


def read_text(path: Path, limit: int = 1024 * 1024) -> str:
    data = read_file(path, limit)
    try:
        return data.decode("utf-16" if data[:2] in (BOM_UTF16_LE, BOM_UTF16_BE) else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise SecmaceError(f"{path} is not UTF-8 or UTF-16 text") from error


def make_private_directory(path: Path) -> None:
    path.mkdir(mode=0o700, parents=True, exist_ok=True)


def write_private(path: Path, data: bytes, *, replace: bool = True) -> None:
    """Write all of `data` durably or none of it, readable by its owner alone.

    Without `replace`, an existing file raises `FileExistsError` and is left as it is.
    """
    with private_file(path, replace=replace) as file:
        file.write(data)


@contextmanager
def private_file(path: Path, *, replace: bool = True) -> Iterator[IO[bytes]]:
    """`write_private` for a stream: the file gets its name only if the block ends well."""
    make_private_directory(path.parent)
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        (os.replace if replace else os.link)(name, path)
    finally:
        Path(name).unlink(missing_ok=True)
    directory = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(directory)
    finally:
        os.close(directory)


def lock_within(descriptor: int, seconds: float) -> bool:
    """`flock` has no timeout of its own. The lock ends when the descriptor is closed."""
    import fcntl  # not every system has it

    deadline = time.monotonic() + seconds
    while True:
        with suppress(BlockingIOError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        if time.monotonic() >= deadline:
            return False
        time.sleep(0.005)


@contextmanager
def locked(path: Path, seconds: float) -> Iterator[None]:
    """Against other commands. `path` is a file or a folder."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        if not lock_within(descriptor, seconds):
            raise SecmaceError(f"another command has kept {path} busy for {seconds:g} s")
        yield
    finally:
        os.close(descriptor)
