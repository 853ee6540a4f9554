"""Expected failures as one line each. It imports no model, since the settings may be at fault."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from django.core.management import CommandError
from django.db import DatabaseError, InterfaceError

from vpki.errors import Refusal, SecmaceError


class Unfinished(CommandError):
    """A failure after some of the work was done. With `--json`, `fields` say which."""

    def __init__(self, message: str, fields: Mapping[str, object]) -> None:
        super().__init__(message)
        self.fields = fields


@contextmanager
def naming(source: object) -> Iterator[None]:
    """An error in here begins with the file, or the part of one, that caused it."""
    try:
        yield
    except Refusal as refusal:
        raise Refusal(refusal.code, f"{source}: {refusal.detail}") from refusal
    except SecmaceError as error:
        raise SecmaceError(f"{source}: {error}") from error


@contextmanager
def as_command_errors() -> Iterator[None]:
    try:
        yield
    except SecmaceError as error:
        raise CommandError(" ".join(str(error).split())) from error
    except (DatabaseError, InterfaceError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise CommandError(f"the database failed: {cause}") from error
    except UnicodeError as error:
        raise CommandError("an argument is not valid text in this terminal") from error
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        raise CommandError(f"{place}{error.strerror or error}") from error
