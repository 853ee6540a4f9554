"""The `secmace` command."""

import io
import os
import sys
from contextlib import suppress

from authority.management.startup import collect_rarely


def main() -> None:
    collect_rarely()
    os.environ["DJANGO_SETTINGS_MODULE"] = "secmace_site.settings"
    os.umask(0o077)  # the database, keys and logs are all for their owner alone
    if isinstance(sys.stdout, io.TextIOWrapper):  # users' text may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    with suppress(KeyboardInterrupt):
        from secmace_site.dispatch import run  # only now, since it loads Django

        sys.exit(run(sys.argv[1:]))
    sys.exit(130)
