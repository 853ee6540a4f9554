"""The node's home and its file of settings, found alike by a service and by a shell."""

import os
import re
from functools import cache
from pathlib import Path

from vpki.encoding.files import read_text
from vpki.errors import SecmaceError

# As in deploy/systemd.
SERVICE_HOME = Path("/var/lib/secmace")
SERVICE_FILE = Path("/etc/secmace/environment")

_LINE = re.compile(r"(?:export\s+)?([A-Za-z_]\w*)\s*=\s*(.*)")


@cache
def find_node() -> tuple[Path, dict[str, str]]:
    """The home, and the settings that the environment may override."""
    usable = os.access(SERVICE_FILE, os.R_OK)
    service = _read(SERVICE_FILE) if usable else {}
    service_home = Path(service.get("SECMACE_HOME") or SERVICE_HOME)
    home = Path(os.environ.get("SECMACE_HOME") or "~/.secmace").expanduser().absolute()
    if usable and not os.environ.get("SECMACE_HOME") and not home.exists():
        home = service_home
    settings = service if home.resolve() == service_home.resolve() else {}
    own = home / "environment"
    return home, {**(_read(own) if os.path.isfile(own) else {}), **settings}  # noqa: PTH113


def _read(path: Path) -> dict[str, str]:
    """systemd's `EnvironmentFile`: NAME=value, where quotes and a backslash protect characters."""
    settings = {}
    for number, line in enumerate(_joined(read_text(path)), 1):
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
