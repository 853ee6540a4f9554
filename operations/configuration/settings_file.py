"""The node's home and its file of settings, found alike by a service and by a shell."""

import os
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from vpki.encoding.files import read_text, write_private
from vpki.errors import SecmaceError

# As in deploy/systemd.
SERVICE_HOME = Path("/var/lib/secmace")
SERVICE_FILE = Path("/etc/secmace/environment")

_LINE = re.compile(r"(?:export\s+)?([A-Za-z_]\w*)\s*=\s*(.*)")
_BEGIN, _END = "# Written by `secmace apply`, from here", "# to here."
_APPLIED = re.compile(rf"^{re.escape(_BEGIN)}\r?$.*?^{re.escape(_END)}\r?$\n?", re.M | re.S)

_proposed: Mapping[str, str] | None = None


@cache
def find_node() -> tuple[Path, dict[str, str]]:
    """The home, and the settings that the environment may override."""
    usable = os.access(SERVICE_FILE, os.R_OK)
    service = _parse(read_text(SERVICE_FILE), SERVICE_FILE) if usable else {}
    service_home = Path(service.get("SECMACE_HOME") or SERVICE_HOME)
    home = Path(os.environ.get("SECMACE_HOME") or "~/.secmace").expanduser().absolute()
    if usable and not os.environ.get("SECMACE_HOME") and not home.exists():
        home = service_home
    settings = service if home.resolve() == service_home.resolve() else {}
    own = home / "environment"
    text = _text(own) if _proposed is None else _with_applied(_text(own), _proposed)
    return home, {**_parse(text, own), **settings}


def file_with(name: str) -> Path:
    """Which of the two files gives this stored setting."""
    home, settings = find_node()
    own = _parse(_text(path := home / "environment"), path)
    is_own = all(own.get(each) == settings.get(each) for each in (name, f"{name}_FILE"))
    return path if is_own else SERVICE_FILE


def propose(applied: Mapping[str, str] | None) -> None:
    """This process reads its settings as if `store` had been called."""
    global _proposed
    _proposed = applied
    find_node.cache_clear()


def store(home: Path, applied: Mapping[str, str]) -> bool:
    """In place of those that were applied before. Other lines stay. Returns whether they differ."""
    path = home / "environment"
    old = _text(path)
    if changed := (new := _with_applied(old, applied)) != old:
        write_private(path.resolve(), new.encode())
    return changed


def _text(path: Path) -> str:
    return read_text(path) if os.path.isfile(path) else ""  # noqa: PTH113


def _with_applied(text: str, applied: Mapping[str, str]) -> str:
    text = _APPLIED.sub("", text)
    if not applied:
        return text
    lines = [
        name + '="' + re.sub(r'(["\\`$])', r"\\\1", value) + '"' for name, value in applied.items()
    ]
    return "\n".join([*text.splitlines(), _BEGIN, *lines, _END, ""])


def _parse(text: str, path: Path) -> dict[str, str]:
    """systemd's `EnvironmentFile`: NAME=value, where quotes and a backslash protect characters."""
    settings = {}
    for number, line in enumerate(_joined(text), 1):
        if not line.strip() or line.lstrip().startswith(("#", ";")):
            continue
        found = _LINE.fullmatch(line.strip())
        if found is None:  # not quoted, since it may hold a password
            raise SecmaceError(f"line {number} of {path} is not NAME=value")
        settings[found[1]] = _unquoted(found[2])
    return settings


def _joined(text: str) -> list[str]:
    return re.sub(r"(?m)^(?!\s*[#;])(.*(?<!\\))\\\r?\n", r"\1", text).splitlines()


def _unquoted(value: str) -> str:
    if len(value) > 1 and value[0] == value[-1] == "'":
        return value[1:-1]
    if len(value) > 1 and value[0] == value[-1] == '"':
        return re.sub(r'\\(["\\`$])', r"\1", value[1:-1])
    return re.sub(r"\\(.)", r"\1", value)
