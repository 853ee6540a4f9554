"""Writes the manual's references of commands and settings from the code.

With --check it changes nothing, and fails if a page is out of date.
"""

import argparse
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import django
from django.core.management import BaseCommand, load_command_class

CHECKOUT = Path(__file__).resolve().parents[2]
_GENERATED = re.compile(r"(?<=<!-- generated -->\n).*?(?=<!-- end -->)", re.DOTALL)
_DESCRIBED = re.compile(r"^((?:#: .*\n)+)(\w+) =", re.MULTILINE)


def settings() -> Iterator[str]:
    from operations.configuration import environment

    yield "\n| Variable | Default | Meaning |\n|---|---|---|"
    missing = {name.removesuffix("_FILE") for name in environment.known}
    source = (CHECKOUT / "secmace_site/settings.py").read_text()
    for comment, name in _DESCRIBED.findall(source):
        text = " ".join(line.removeprefix("#: ") for line in comment.splitlines())
        if other := re.match(r"([A-Z_]+): (.*)", text):  # Django has another name for it
            name, text = other.groups()
        star = " \\*" if f"{name}_FILE" in environment.known else ""
        yield f"| `{name}`{star} | {environment.defaults.get(name, '')} | {text} |"
        missing.discard(name)
    if missing:
        sys.exit(f"settings.py has no #: comment for {', '.join(sorted(missing))}")


def commands() -> Iterator[str]:
    from secmace_site.command_groups import GROUPS, own_commands

    shared = {x.dest for x in BaseCommand().create_parser("", "")._actions} | {"json"}
    for title, names in GROUPS.items():
        yield f"\n## {title}"
        for name in names.split():
            parser = load_command_class(own_commands()[name], name).create_parser("secmace", name)
            yield from _describe(parser, name, 3, shared)


def obu_commands() -> Iterator[str]:
    from obu.cli.arguments import parser

    top = parser()
    yield "\n## Options of every command"
    yield from _options(top, {"help"})
    for name, each, text in _verbs(top):
        yield from _describe(each, name, 2, {x.dest for x in top._actions}, text)


def _describe(
    parser: argparse.ArgumentParser, name: str, level: int, shared: set[str], text: str = ""
) -> Iterator[str]:
    text = parser.description or text
    yield f"\n{'#' * level} `{name}`\n\n{text[:1].upper()}{text[1:].removesuffix('.')}."
    yield from _options(parser, shared)
    for verb, each, summary in _verbs(parser):
        yield from _describe(each, f"{name} {verb}", level + 1, shared, summary)


def _verbs(parser: argparse.ArgumentParser) -> Iterator[tuple[str, argparse.ArgumentParser, str]]:
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for each in action._choices_actions:
                yield each.dest, action.choices[each.dest], each.help or ""


def _options(parser: argparse.ArgumentParser, shared: set[str]) -> Iterator[str]:
    rows = [
        _row(action)
        for action in parser._actions
        if action.dest not in shared
        and action.help != argparse.SUPPRESS
        and not isinstance(action, argparse._SubParsersAction)
    ]
    if rows:
        yield "\n| Argument | Meaning |\n|---|---|"
        yield from rows


def _row(action: argparse.Action) -> str:
    value = "" if action.nargs == 0 else str(action.metavar or action.dest.upper())
    value += "..." if action.nargs in ("*", "+") else ""
    name = f"{', '.join(action.option_strings)} {value}".strip()
    notes = [(action.help or "") % vars(action)]
    if action.choices:
        notes.append("one of " + ", ".join(f"`{each}`" for each in action.choices))
    if bool(action.option_strings) == action.required:
        notes.append("required" if action.required else "optional")
    if type(action.default) in (int, float, str) and "default" not in notes[0]:
        notes += [f"by default `{action.default}`"] if action.default not in _NO_DEFAULT else []
    return f"| `{name}` | {'; '.join(filter(None, notes)).replace('|', '&#124;')} |"


_NO_DEFAULT = ("", argparse.SUPPRESS)


def main() -> None:
    for name in [x for x in os.environ if x.startswith(("SECMACE_", "DATABASE_URL", "REDIS_URL"))]:
        del os.environ[name]
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(SECMACE_HOME=home, DJANGO_SETTINGS_MODULE="secmace_site.settings")
        django.setup()
        pages = {"settings": settings(), "commands": commands(), "obu-commands": obu_commands()}
        for name, lines in pages.items():
            path = CHECKOUT / f"docs/reference/{name}.md"
            before, after = _GENERATED.split(old := path.read_text())
            if (new := before + "\n".join(lines) + "\n\n" + after) == old:
                continue
            if "--check" in sys.argv:
                sys.exit(f"docs/reference/{name}.md is out of date; run `make docs`")
            path.write_text(new)


if __name__ == "__main__":
    main()
