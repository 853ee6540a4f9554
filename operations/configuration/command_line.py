"""What must happen to a command line before Django reads it."""

from argparse import ArgumentError, ArgumentParser
from contextlib import suppress
from pathlib import Path

from django.conf import settings

from operations.configuration import settings_file


def propose_settings(arguments: list[str]) -> None:
    """For `apply`: Django reads its settings once, and the file may have the database's."""
    from operations.configuration.node_file import read_description  # no other command needs it

    parser = ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    parser.add_argument("file", type=Path, nargs="?")
    for option in ("--wait", "--settings", "--pythonpath"):
        parser.add_argument(option)
    with suppress(ArgumentError):  # the command will say what is wrong
        if path := parser.parse_known_args(arguments)[0].file:
            settings_file.propose(read_description(path).environment(path.parent))


def with_serve_defaults(arguments: list[str]) -> list[str]:
    """An option on the command line replaces every default of that name."""
    given = {word.partition("=")[0] for word in arguments}
    kept, wanted = [], True
    for word in settings.SECMACE_SERVE_DEFAULTS:
        if word.startswith("--"):
            wanted = word.partition("=")[0] not in given
        if wanted:
            kept.append(word)
    return [*kept, *arguments]
