"""Times as traces write them: seconds with either decimal mark, h:m:s, or d:h:m:s."""

import re
from decimal import Decimal

from sheets import StoredNumber

# Not float: 0.1 + 2.9 must not round up to 4.
Seconds = int | Decimal

_CLOCK = re.compile(r"([+-]?)(?:(\d{1,6}):)?(\d{1,9}):([0-5]?\d):([0-5]?\d)(?:[.,](\d+))?")
_PLAIN = re.compile(r"[+-]?(?=[.,]?\d)\d*(?:([.,])\d*)?(?:[eE][+-]?\d{1,3})?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'’ \xa0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_OTHER_MARK = {".": ",", ",": "."}
_PLAIN_MARKS = str.maketrans("−－．，：", "--.,:")
_LONGEST = 40


class BadValue(ValueError):
    """Says what is wrong with a row. The reader adds where."""


class AmbiguousValue(BadValue):
    """`1,234` or `1.234`, while nothing shows which mark is the file's decimal mark."""


class TimeReader:
    """Reads one file's times, and learns its decimal mark from those that leave no doubt."""

    def __init__(self, decimal_mark: str | None = None) -> None:
        self._settled = decimal_mark
        self._seen: set[str] = set()

    def settle(self, usual_mark: str | None) -> None:
        """Call when every value has been seen. `usual_mark` applies if none of them showed one."""
        if len(self._seen) < 2:
            self._settled = self._settled or next(iter(self._seen), usual_mark)

    def read(self, text: str, what: str) -> Seconds | None:
        if not text:
            return None
        if len(text) > _LONGEST:
            raise BadValue(f"the {what}, {text[:_LONGEST]!r}…, is too long to be a time")
        if text.isdecimal():
            return int(text)
        if isinstance(text, StoredNumber) and _PLAIN.fullmatch(text):
            return Decimal(text)
        if not text.isascii():
            text = text.translate(_PLAIN_MARKS)
        if either := _EITHER.fullmatch(text):
            if self._settled is None:
                raise AmbiguousValue(
                    f"the {what}, {text}, could have a decimal mark or a thousands separator; "
                    f"write {text.replace(either[1], '')} or {text}0"
                )
            return Decimal(text.replace(either[1], "." if either[1] == self._settled else ""))
        if plain := _PLAIN.fullmatch(text):
            if plain[1]:
                self._seen.add(plain[1])
            return Decimal(text.replace(",", "."))
        if grouped := _GROUPED.fullmatch(text):
            if mark := grouped[2] or _OTHER_MARK.get(grouped[1]):
                self._seen.add(mark)
            return Decimal(text.replace(grouped[1], "").replace(",", "."))
        if clock := _CLOCK.fullmatch(text):
            sign, days, hours, minutes, seconds, fraction = clock.groups("0")
            whole = ((int(days) * 24 + int(hours)) * 60 + int(minutes)) * 60 + int(seconds)
            return Decimal(f"{sign}{whole}.{fraction}") if clock[6] else int(f"{sign}{whole}")
        if re.fullmatch(r"\d+:\d\d", text):
            raise BadValue(f"the {what}, {text}, could be h:m or m:s; write it as h:m:s")
        raise BadValue(f"the {what}, {text!r}, is neither seconds nor h:m:s")
