"""Trips from SUMO's tripinfo XML, streamed."""

import codecs
import re
from collections.abc import Callable, Iterator
from typing import IO, Any
from xml.parsers import expat

from evaluation.traces.times import BadValue, TimeReader
from evaluation.traces.trip import Entry, make_entry
from sheets import Limits, SheetError
from sheets.encoding import detect_encoding, marked_encoding
from sheets.source import MIB, peek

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
    # expat and not ElementTree, which keeps no line numbers.
    parser = expat.ParserCreate(namespace_separator=" ")
    times = TimeReader(".")
    entries: list[Entry] = []

    def on_root(tag: str, _: dict[str, str]) -> None:
        if (root := tag.rpartition(" ")[2]) != "tripinfos":
            raise BadValue(f"this is <{root}>, not the <tripinfos> of SUMO's --tripinfo-output")
        parser.StartElementHandler = located(on_element)

    def on_element(tag: str, attributes: dict[str, str]) -> None:
        if tag.rpartition(" ")[2] == "tripinfo":
            depart, arrival, duration = (
                times.read(attributes.get(key, "").strip(), key)
                for key in ("depart", "arrival", "duration")
            )
            entries.append(make_entry(attributes.get("id", "").strip(), depart, arrival, duration))

    def on_entity(*_: object) -> None:
        raise BadValue("XML entities are not allowed")

    def located(handler: Callable[..., None]) -> Callable[..., None]:
        def call(*arguments: Any) -> None:
            try:
                handler(*arguments)
            except BadValue as error:
                raise SheetError(f"{name}, line {parser.CurrentLineNumber}: {error}") from error

        return call

    parser.StartElementHandler = located(on_root)
    parser.EntityDeclHandler = located(on_entity)
    # Decoded here, because an editor that changes the encoding leaves the declaration as it was.
    encoding = detect_encoding(stream, name, limits)
    chunks = codecs.iterdecode(iter(lambda: stream.read(MIB), b""), encoding)
    try:
        for index, chunk in enumerate(chunks):
            parser.Parse(chunk if index else _declaration_first(chunk))
            yield from entries
            entries.clear()
        parser.Parse("", True)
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
