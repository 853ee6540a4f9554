"""Opening a user's file: compression, size limits, and errors that say where."""

import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from vpki.errors import SecmaceError

MIB = 1024 * 1024
MAX_COLUMNS = 1000
# Real tables shrink 5 to 50 times when packed, and a file made to exhaust its reader 1,000 times.
MAX_GROWTH = 200
_ANY_GROWTH_UP_TO = 4 * MIB

# A row's number in its file, and its cells.
Record = tuple[int, list[str]]


class SheetError(SecmaceError):
    """A user's file cannot be read, or one of its rows is wrong."""


class StoredNumber(str):
    """A cell that a workbook holds as a number, so its point is surely a decimal point."""


@dataclass(frozen=True, slots=True)
class Limits:
    """`bytes` counts what the file unpacks to, and `rows` the filled rows below the header."""

    bytes: int = 256 * MIB
    rows: int = 1_000_000

    def check_size(self, size: int, name: str) -> None:
        if size > self.bytes:
            most = f"{self.bytes // MIB:,} MiB" if self.bytes >= MIB else f"{self.bytes:,} bytes"
            raise SheetError(f"{name} is too large: the limit is {most}, unpacked")


def check_growth(packed: int, unpacked: int, name: str) -> None:
    if unpacked > max(_ANY_GROWTH_UP_TO, MAX_GROWTH * packed):
        raise SheetError(f"{name} unpacks to more than the limit of {MAX_GROWTH} times its size")


class _Gunzipped(gzip.GzipFile):
    def __init__(self, stream: IO[bytes], name: str, limits: Limits) -> None:
        super().__init__(fileobj=stream, mode="rb")
        self.packed, self._title, self._limits = stream, name, limits

    def read(self, size: int | None = -1) -> bytes:
        """Each reader first takes one pass by this method: for the encoding, or `packed_size`."""
        data = super().read(size)
        check_growth(self.packed.tell(), self.tell(), self._title)
        self._limits.check_size(self.tell(), self._title)
        return data


def packed_size(stream: IO[bytes]) -> int:
    """The size of the user's own file, or two layers of packing would each get the whole limit."""
    if not isinstance(stream, _Gunzipped):
        return stream.seek(0, io.SEEK_END)
    while stream.read(MIB):
        pass
    return stream.packed.tell()


def peek(stream: IO[bytes], size: int) -> bytes:
    """The first bytes of `stream`, which is left at its start."""
    stream.seek(0)
    start = stream.read(size)
    stream.seek(0)
    return start


@contextmanager
def open_bytes(source: Path | IO[bytes], name: str, limits: Limits) -> Iterator[IO[bytes]]:
    """The seekable content of `source`, gunzipped if its first bytes (not its name) say so."""
    with ExitStack() as stack:
        try:
            stream = stack.enter_context(source.open("rb")) if isinstance(source, Path) else source
        except OSError as error:
            raise SheetError(f"cannot read {source}: {error.strerror}") from error
        if not stream.seekable():
            raise SheetError(f"{name} is a pipe: save it as a file first")
        unpacked = isinstance(stream, _Gunzipped)  # by a caller that has opened it already
        if not unpacked:
            limits.check_size(stream.seek(0, io.SEEK_END), name)
        if peek(stream, 2) == b"\x1f\x8b":
            if unpacked:
                raise SheetError(f"{name} is gzipped twice: unpack it once")
            stream = cast(IO[bytes], stack.enter_context(_Gunzipped(stream, name, limits)))
        try:
            yield stream
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise SheetError(f"{name} is a damaged or incomplete gzip file") from error
