"""The `secmace` command."""

import io
import os
import sys
from importlib import metadata

from authority.management.startup import collect_rarely
from vpki.errors import SecmaceError

# Django's and its apps' own commands for these would leave no entry in the audit log.
_UNAUDITED = {
    "createsuperuser": "operator add NAME --superuser",
    "changepassword": "operator password NAME",
    "axes_reset": "operator unlock NAME",
}
_OWN_APPS = ("secmace_site", "authority", "vehicles", "ltca", "pca", "ra")


def main() -> None:
    collect_rarely()
    os.environ["DJANGO_SETTINGS_MODULE"] = "secmace_site.settings"
    os.umask(0o077)  # the database, keys and logs are all for their owner alone
    if isinstance(sys.stdout, io.TextIOWrapper):  # users' text may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _run(sys.argv[1:] or ["help"])
    except SecmaceError as error:  # a bad setting, found before any command runs
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


def _run(arguments: list[str]) -> None:
    from django.core.management import execute_from_command_line

    for name, instead in _UNAUDITED.items():
        if arguments[0].startswith(name):
            raise SecmaceError(f"use `secmace {instead}`, which is audited")
    if arguments in (["version"], ["--version"]):
        print(_version())
    elif arguments in (["help"], ["--help"], ["-h"]):
        print(_overview())
    else:
        execute_from_command_line(["secmace", *arguments])


def _version() -> str:
    try:
        return metadata.version("secmace")
    except metadata.PackageNotFoundError:
        raise SecmaceError("this checkout is not installed; `make install` does that") from None


def _overview() -> str:
    import django
    from django.core.management import get_commands, load_command_class

    django.setup()
    own = {name: app for name, app in sorted(get_commands().items()) if app in _OWN_APPS}
    lines = [f"  {name:<18} {load_command_class(app, name).help}" for name, app in own.items()]
    more = "`secmace COMMAND --help` says more. Django's `check` and `migrate` work too."
    return "\n".join(["usage: secmace COMMAND [OPTIONS]", "", *lines, "", more])
