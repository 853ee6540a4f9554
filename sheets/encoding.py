"""Which encoding a text file is in, and its lines."""

import codecs
import io
from collections.abc import Generator
from typing import IO

from sheets.source import MIB, Limits, SheetError, peek

MAX_LINE = MIB

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes give away: by a mark, or by UTF-16's zero bytes."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) // 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def detect_encoding(stream: IO[bytes], name: str, limits: Limits) -> str:
    """Reads the whole stream once, since the only accent may be in the last row."""
    marked = marked_encoding(peek(stream, 1024))
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    size = valid = invalid = 0
    while True:
        chunk = stream.read(MIB)
        size += len(chunk)
        limits.check_size(size, name)
        if not marked and not (text := decoder.decode(chunk, final=not chunk)).isascii():
            decodable = text.encode("utf-8", "ignore").decode()
            invalid += len(text) - len(decodable)
            valid += len(decodable) - len(decodable.encode("ascii", "ignore"))
        if not chunk:
            break
    stream.seek(0)
    # Windows-1252 text is hardly ever valid UTF-8 by chance. A file that mixes the two is read
    # as UTF-8, so that the odd line is reported instead of the others being garbled.
    return marked or ("windows-1252" if invalid and not valid else "utf-8")


def read_lines(stream: IO[bytes], encoding: str, name: str) -> Generator[str, None, None]:
    """Lines with their endings (LF, CRLF or CR). `stream` stays open."""
    # The decoder works ahead, so it marks bad bytes and the loop finds the line that has them.
    text = io.TextIOWrapper(stream, encoding, errors="replace", newline="")
    try:
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE + 1), ""), start=1):
            if "\0" in line:
                raise SheetError(f"{name}, line {number}: binary data where text should be")
            if len(line) > MAX_LINE:
                raise SheetError(f"{name}, line {number}: longer than {MAX_LINE:,} characters")
            if "\ufffd" in line:
                raise SheetError(
                    f"{name}, line {number}: a character is damaged or is not "
                    f"{encoding.removesuffix('-sig').upper()}; save the file as UTF-8"
                )
            # Joined files have a mark in the middle; DOS tools end a file with Ctrl-Z.
            yield line.lstrip("\ufeff").rstrip("\x1a")
    finally:
        if not stream.closed:
            text.detach()
