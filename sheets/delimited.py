"""Records of a comma-, semicolon- or tab-separated file."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from sheets.header import HEADER_WITHIN, Column, is_header, match, no_header
from sheets.source import MAX_COLUMNS, Record, SheetError

_DELIMITERS = ",;\t|"
_MOST_LINES = 10_000  # of one record
_DECLARATION = re.compile(r'"?sep=([^\r\n])"?[,;\t ]*[\r\n]*', re.IGNORECASE)


def read_delimited(
    lines: Iterator[str], name: str, columns: Sequence[Column]
) -> tuple[str, Iterator[Record]]:
    """The delimiter, and the records from the header on."""
    top = list(islice(lines, HEADER_WITHIN))
    declared = _DECLARATION.fullmatch(top[0]) if top else None
    delimiters = declared[1] if declared and declared[1] != '"' else _DELIMITERS
    tried: list[list[str]] = []
    # The header decides the delimiter. Counting characters would be fooled by decimal commas.
    for skipped in range(len(top)):
        splits = {d: _first_record(top[skipped:], d) for d in delimiters}
        fits = [
            (len(match(cells, columns)), len(cells), -delimiters.index(d), d)
            for d, cells in splits.items()
            if is_header(cells, columns)
        ]
        if fits:
            delimiter = max(fits)[-1]
            return delimiter, _records(chain(top[skipped:], lines), delimiter, skipped + 1, name)
        tried += splits.values()
    raise no_header(name, tried, columns)


def _first_record(lines: list[str], delimiter: str) -> list[str]:
    try:
        return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), [])[:MAX_COLUMNS]
    except csv.Error:
        return []


def _records(lines: Iterator[str], delimiter: str, number: int, name: str) -> Iterator[Record]:
    taken: list[str] = []

    def take() -> Iterator[str]:
        # The extra line makes a quote left open on the last line span two, like any other.
        for line in chain(lines, ["\n"]):
            taken.append(line)
            if len(taken) > _MOST_LINES:
                raise csv.Error
            yield line

    try:
        for cells in csv.reader(take(), delimiter=delimiter, skipinitialspace=True):
            # Lenient parsing allows a space after a closing quote, but would let a stray quote
            # swallow the rows below it. So a record of several lines must also parse strictly.
            if len(taken) > 1:
                list(csv.reader(taken, delimiter=delimiter, skipinitialspace=True, strict=True))
            if cells != ["```"]:  # the end of a block copied from Markdown
                yield number, cells
            number += len(taken)
            taken.clear()
    except csv.Error as error:
        cause = (
            "a quotation mark is not closed"
            if len(taken) > 1
            else f"a cell is longer than {csv.field_size_limit():,} characters"
        )
        raise SheetError(f"{name}, line {number}: {cause}") from error
