"""Expected failures as one line each. It imports no model, since the settings may be at fault."""

from collections.abc import Iterator
from contextlib import contextmanager

from django.core.management import CommandError
from django.db import DatabaseError, InterfaceError

from vpki.errors import SecmaceError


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
