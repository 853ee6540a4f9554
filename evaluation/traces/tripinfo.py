"""Trips from SUMO's tripinfo XML, streamed."""

import codecs
import re
from collections.abc import Iterator
from typing import IO
from xml.parsers import expat

from evaluation.traces.times import BadValue, TimeReader
from evaluation.traces.trip import Entry, make_entry
from sheets import Limits, SheetError
from sheets.encoding import detect_encoding, marked_encoding
from sheets.source import MIB, peek
from sheets.xml_limits import BoundedXml

_RECORDS = ("tripinfo", "personinfo", "containerinfo")
_ENDS_EARLY = {
    expat.errors.codes[message]
    for message in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)
}


def is_xml(stream: IO[bytes]) -> bool:
    start = peek(stream, 1024)
    text = start.decode(marked_encoding(start) or "utf-8", "replace")
    return re.match(r"\s*<[?!\w]", text) is not None


def read_tripinfo(stream: IO[bytes], name: str, limits: Limits) -> Iterator[Entry]:
    """People and containers (`personinfo`, `containerinfo`) are not vehicles, and are skipped."""
    times = TimeReader(".")
    entries: list[Entry] = []
    root = None

    def on_element(tag: str, attributes: dict[str, str]) -> None:
        nonlocal root
        if (root := root or tag) != "tripinfos":
            raise xml.error(f"this is <{root}>, not the <tripinfos> of SUMO's --tripinfo-output")
        if tag != "tripinfo":
            return
        try:
            depart, arrival, duration = (
                times.read(attributes.get(key, "").strip(), key)
                for key in ("depart", "arrival", "duration")
            )
            entries.append(make_entry(attributes.get("id", "").strip(), depart, arrival, duration))
        except BadValue as error:
            raise xml.error(str(error)) from error

    xml = BoundedXml(name, _RECORDS, on_element)
    # Decoded here, because an editor that changes the encoding leaves the declaration as it was.
    encoding = detect_encoding(stream, name, limits)
    chunks = codecs.iterdecode(iter(lambda: stream.read(MIB), b""), encoding)
    try:
        for index, chunk in enumerate(chunks):
            xml.feed(chunk if index else _declaration_first(chunk))
            yield from entries
            entries.clear()
        xml.feed("", True)
        yield from entries
    except UnicodeError as error:
        raise SheetError(f"{name} is not all {encoding.upper()}; save it as UTF-8") from error
    except expat.ExpatError as error:
        cause = (
            "the file ends early; was SUMO still running?"
            if error.code in _ENDS_EARLY
            else f"bad XML: {expat.ErrorString(error.code)}"
        )
        raise SheetError(f"{name}, line {error.lineno}: {cause}") from error


def _declaration_first(start: str) -> str:
    """Moves blank lines from before the declaration to after it, which keeps the line numbers."""
    return re.sub(r"\A(\s+)(<\?xml[^>]*>)", r"\2\1", start)
