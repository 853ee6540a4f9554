"""Reading what the user gives: secrets, files, times and durations."""

import argparse
import codecs
import math
import os
import re
import sys
from contextlib import closing
from datetime import datetime
from pathlib import Path

from obu.store import FILE_NAME, FileStore
from obu.store.records import Settings
from obu.unit import Obu
from vpki.encoding.files import read_file
from vpki.errors import Refusal, SecmaceError
from vpki.its.regions import Location
from vpki.kinds.services import read_psid

_LIMIT = 64 * 1024 * 1024
_UNITS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}


def read_input(name: str) -> bytes:
    """A file, or standard input for a dash."""
    if name != "-":
        return read_file(Path(name), _LIMIT)
    data = sys.stdin.buffer.read(_LIMIT + 1)
    if len(data) > _LIMIT:
        raise SecmaceError(f"the input is larger than the limit of {_LIMIT:,} bytes")
    return data


def read_secret(given: str | None, file: str | None, variable: str) -> str | None:
    if given is not None or file is None:
        return given or os.environ.get(variable) or None
    data = read_input(file)
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        secret = data.decode("utf-16" if wide else "utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise SecmaceError(f"{file} is not UTF-8 or UTF-16 text") from None
    if not secret:
        raise SecmaceError(f"{file} is empty")
    return secret


def passphrase(arguments: argparse.Namespace) -> str | None:
    return read_secret(arguments.passphrase, arguments.passphrase_file, "SECMACE_OBU_PASSPHRASE")


def home(arguments: argparse.Namespace) -> Path:
    chosen = arguments.home or os.environ.get("SECMACE_OBU_HOME") or "~/.secmace-obu"
    return Path(os.path.expanduser(chosen))  # noqa: PTH111 (Path's raises for an unknown user)


def has_unit(arguments: argparse.Namespace) -> bool:
    """A folder may hold only the roots of other PKIs."""
    if not (home(arguments) / FILE_NAME).exists():
        return False
    with closing(FileStore(home(arguments))) as store:
        return store.get(Settings) is not None


def open_unit(arguments: argparse.Namespace) -> Obu:
    return Obu.open(home(arguments), passphrase=passphrase(arguments))


def not_empty(text: str) -> str:
    """For an option whose absence means something else, since a script's variable may be unset."""
    if not text:
        raise argparse.ArgumentTypeError("its value is empty")
    return text


def duration(text: str) -> int:
    match = re.fullmatch(r"(\d{1,10}) ?([smhd]?)", text.strip().lower())
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not a duration such as 90, 90s, 20m or 2h")
    return int(match[1]) * _UNITS[match[2]]


def seconds(text: str) -> float:
    """A duration that may have a fraction, or be `inf`."""
    try:
        number = float(text)
    except ValueError:
        return duration(text)
    if number < 0 or math.isnan(number):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds")
    return number


def moment(text: str) -> int:
    """Seconds since 1970, or ISO 8601, which without a zone is local time."""
    try:
        return int(text) if text.isdecimal() else int(datetime.fromisoformat(text).timestamp())
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a time such as 2030-01-31T08:00:00Z"
        ) from None


def location(text: str) -> Location:
    try:
        return Location.parse(text)
    except Refusal as refusal:
        raise argparse.ArgumentTypeError(str(refusal)) from None


def psid(text: str) -> int:
    try:
        return read_psid(text)
    except Refusal as refusal:
        raise argparse.ArgumentTypeError(str(refusal)) from None
