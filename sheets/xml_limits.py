"""Limits on the shape of XML, so that a small file cannot take much memory or time."""

from collections.abc import Callable, Collection
from xml.parsers import expat

from sheets.source import MIB, SheetError

MAX_DEPTH = 32
MAX_ELEMENTS = 200_000  # in one record, and outside all records


class BoundedXml:
    """An expat parser for a file that is mostly a long list of `records`, such as rows or trips."""

    def __init__(
        self,
        name: str,
        records: Collection[str],
        on_element: Callable[[str, dict[str, str]], None] = lambda *_: None,
    ) -> None:
        self._name, self._records, self._on_element = name, records, on_element
        self._depth = self._record_depth = self._inside = self._outside = self._since_element = 0
        self.parser = expat.ParserCreate(namespace_separator=" ", intern=None)
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.EntityDeclHandler = self.parser.AttlistDeclHandler = self._declared

    def feed(self, chunk: str | bytes, last: bool = False) -> None:
        """For chunks of up to a mebibyte."""
        self._since_element += len(chunk)
        self.parser.Parse(chunk, last)
        if self._since_element > MIB:  # expat keeps all of a tag or a comment, and scans it again
            raise self.error("a tag or a text is longer than the limit of 1 MiB")

    def error(self, cause: str) -> SheetError:
        return SheetError(f"{self._name}, line {self.parser.CurrentLineNumber}: {cause}")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(" ")[2]
        self._depth, self._since_element = self._depth + 1, 0
        if self._record_depth:
            self._inside += 1
        elif tag in self._records:
            self._record_depth, self._inside = self._depth, 0
        else:
            self._outside += 1
        if self._depth > MAX_DEPTH:
            raise self.error(f"the XML nests deeper than the limit of {MAX_DEPTH} levels")
        if self._inside > MAX_ELEMENTS or self._outside > MAX_ELEMENTS:
            where = "in one record" if self._record_depth else "that are no records"
            raise self.error(f"more than the limit of {MAX_ELEMENTS:,} XML elements {where}")
        self._on_element(tag, attributes)

    def _end(self, _: str) -> None:
        if self._depth == self._record_depth:
            self._record_depth = 0
        self._depth -= 1

    def _declared(self, *_: object) -> None:
        raise self.error("XML entities and declared attributes are not allowed")
