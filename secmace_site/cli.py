"""The `secmace` command."""

import io
import os
import sys

from vpki.errors import SecmaceError


def main() -> None:
    os.environ["DJANGO_SETTINGS_MODULE"] = "secmace_site.settings"
    os.umask(0o077)  # the database, keys and logs are all for their owner alone
    if isinstance(sys.stdout, io.TextIOWrapper):  # users' text may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    from django.core.management import execute_from_command_line

    try:
        execute_from_command_line(["secmace", *sys.argv[1:]])
    except SecmaceError as error:  # a bad setting, found before any command runs
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
