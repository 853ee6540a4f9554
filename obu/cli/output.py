"""What a command has to say, for people and for scripts."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from vpki.errors import SecmaceError


@dataclass(frozen=True)
class Result:
    values: Mapping[str, object]
    lines: Sequence[str] = ()
    warnings: Sequence[str] = ()
    failure: SecmaceError | None = None  # of a part, when there is still the rest to show


def printable(text: str) -> str:
    """Strangers write certificates and messages, and must not steer the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def outline(values: Mapping[str, object]) -> Iterator[str]:
    """Nested values as indented lines."""
    for name, value in values.items():
        label = f"{name.replace('_', ' ')}:"
        if isinstance(value, Mapping):
            yield label
            yield from (f"  {line}" for line in outline(value))
        elif isinstance(value, list) and value:
            yield label
            for item in value:
                lines = outline(item) if isinstance(item, Mapping) else [str(item)]
                yield from (f"  {' ' if n else '-'} {line}" for n, line in enumerate(lines))
        elif value is not None:
            yield f"{label} {'none' if value == [] else value}"
