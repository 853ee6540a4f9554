"""The parts of canonical OER (ITU-T X.696) that IEEE 1609.2 uses."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from vpki.errors import Code, Refusal

T = TypeVar("T")

# In all the lists of one input together, so that nesting them multiplies nothing.
MAX_ITEMS = 4096
# In the preamble of an extensible sequence.
EXTENDED = 0x80


def unsupported(what: str) -> Refusal:
    return Refusal(Code.UNSUPPORTED, f"{what} not supported")


class Reader:
    """A cursor over outside bytes. It moves only forwards and trusts no length or count."""

    __slots__ = ("_data", "_edits", "_end", "_items_left", "_what", "position")

    def __init__(self, data: bytes, what: str, limit: int) -> None:
        if len(data) > limit:
            raise Refusal(Code.TOO_LARGE, f"the {what} is larger than {limit:,} bytes")
        self._data = bytes(data)  # a database hands back a view
        self._what = what
        self._end = len(data)
        self._items_left = MAX_ITEMS
        self._edits: list[tuple[int, int, bytes]] = []
        self.position = 0

    def malformed(self, cause: str) -> Refusal:
        return Refusal(
            Code.MALFORMED, f"the IEEE 1609.2 {self._what} {cause} (at byte {self.position})"
        )

    def finish(self) -> None:
        if self.position != self._end:
            raise self.malformed(f"has {self._end - self.position} trailing bytes")

    def take(self, size: int) -> bytes:
        start = self.position
        if start + size > self._end:
            raise self.malformed("is truncated")
        self.position = start + size
        return self._data[start : start + size]

    def peek(self, size: int) -> bytes:
        return self._data[self.position : min(self.position + size, self._end)]

    def since(self, start: int) -> bytes:
        """What was read since `start`, as it came."""
        return self._data[start : self.position]

    def byte(self) -> int:
        position = self.position
        if position >= self._end:
            raise self.malformed("is truncated")
        self.position = position + 1
        return self._data[position]

    def fixed(self, size: int, *, signed: bool = False) -> int:
        return int.from_bytes(self.take(size), signed=signed)

    def length(self) -> int:
        first = self.byte()
        if first < 0x80:
            return first
        digits = self.take(first & 0x7F)
        value = int.from_bytes(digits)
        if value < 0x80 or digits[0] == 0:
            raise self.malformed("has a length that is not canonical")
        return value

    def octets(self, shortest: int = 0, longest: int | None = None) -> bytes:
        size = self.length()
        if size < shortest or (longest is not None and size > longest):
            raise self.malformed("has a field of the wrong size")
        return self.take(size)

    def unsigned(self) -> int:
        digits = self.octets(1, 8)
        if digits[0] == 0 and len(digits) > 1:
            raise self.malformed("has a number that is not canonical")
        return int.from_bytes(digits)

    def signed(self) -> int:
        start = self.position
        value = int.from_bytes(self.octets(1, 8), signed=True)
        if signed(value) != self._data[start : self.position]:
            raise self.malformed("has a number that is not canonical")
        return value

    def preamble(self, bits: int) -> int:
        """The octet that says which optional fields follow, from its top bit down."""
        flags = self.byte()
        if flags & (0xFF >> bits):
            raise self.malformed("has padding that is not zero")
        return flags

    def choice(self, known: int, what: str) -> int:
        """The index of an alternative, which is below `known`."""
        tag = self.byte()
        if tag & 0xC0 != 0x80:
            raise self.malformed(f"has a bad tag for its {what}")
        if tag & 0x3F >= known:
            raise unsupported(f"this kind of {what} ({tag & 0x3F}) is")
        return tag & 0x3F

    def items(self, read: Callable[["Reader"], T]) -> tuple[T, ...]:
        count = self.unsigned()
        self._items_left -= count
        if self._items_left < 0:
            raise Refusal(Code.TOO_MANY, f"the {self._what} lists more than {MAX_ITEMS} items")
        return tuple([read(self) for _ in range(count)])

    @contextmanager
    def open_type(self) -> Iterator[None]:
        """Confine reading to a value behind its length, which is how extensions are written."""
        end = self.length() + self.position
        if end > self._end:
            raise self.malformed("is truncated")
        outer, self._end = self._end, end
        yield
        self.finish()
        self._end = outer

    def skip_extensions(self, flags: int) -> None:
        """Pass over the additions that end a sequence whose preamble was `flags`."""
        if flags & EXTENDED:
            self.extensions()

    def extensions(self) -> dict[int, bytes]:
        """The additions that end a sequence, by their place among its additions."""
        bitmap = self.octets(2, 9)
        unused, present = bitmap[0], int.from_bytes(bitmap[1:])
        if unused > 7 or not present or present & ((1 << unused) - 1):
            raise self.malformed("has a bad list of extensions")
        last = 8 * len(bitmap[1:]) - 1
        return {n: self.octets() for n in range(last + 1) if present >> (last - n) & 1}

    def rewrite(self, start: int, canonical: bytes) -> None:
        """Note the form in which what was read since `start` is hashed."""
        if canonical != self._data[start : self.position]:
            self._edits.append((start, self.position, canonical))

    def canonical(self, start: int) -> bytes:
        """What was read since `start`, with every `rewrite` applied."""
        parts = []
        for begin, end, replacement in self._edits:
            if begin >= start:
                parts += [self._data[start:begin], replacement]
                start = end
        return b"".join([*parts, self._data[start : self.position]])


def tag(index: int) -> bytes:
    return bytes([0x80 | index])


def _digits(value: int) -> bytes:
    return value.to_bytes(max(1, (value.bit_length() + 7) // 8))


def octets(data: bytes) -> bytes:
    size = _digits(len(data))
    return (size if len(data) < 0x80 else bytes([0x80 | len(size)]) + size) + data


def unsigned(value: int) -> bytes:
    return octets(_digits(value))


def signed(value: int) -> bytes:
    return octets(value.to_bytes(max(value, ~value).bit_length() // 8 + 1, signed=True))


def items(encoded: Sequence[bytes]) -> bytes:
    return unsigned(len(encoded)) + b"".join(encoded)
