"""A backup is always encrypted: under the setting, or under a passphrase in a file beside it."""

import secrets
import sys
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from contextlib import suppress
from pathlib import Path

from django.conf import settings

from authority.management.base import read_password
from vpki.encoding.files import read_file, write_private
from vpki.errors import SecmaceError


def key_file(backup: Path) -> Path:
    return backup.with_name(f"{backup.name}.key")


def for_writing(backup: Path) -> str:
    if settings.SECMACE_BACKUP_PASSPHRASE:
        return str(settings.SECMACE_BACKUP_PASSPHRASE)
    # One that is there is kept: it opens the older backup until the new one has replaced it.
    with suppress(FileExistsError):
        write_private(key_file(backup), secrets.token_urlsafe(32).encode() + b"\n", replace=False)
    return _read(key_file(backup))


def for_reading(backup: Path) -> str:
    if settings.SECMACE_BACKUP_PASSPHRASE:
        return str(settings.SECMACE_BACKUP_PASSPHRASE)
    if key_file(backup).exists():
        return _read(key_file(backup))
    if sys.stdin.isatty():
        return read_password(f"Passphrase of {backup}: ")
    raise SecmaceError(
        f"{backup} is encrypted: set SECMACE_BACKUP_PASSPHRASE, or put {key_file(backup)} back"
    )


def _read(path: Path) -> str:
    data = read_file(path, 4096)
    # Not `read_text`: earlier backups were written under whatever such a file held.
    encoding = "utf-16" if data.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig"
    passphrase = data.decode(encoding, "replace").rstrip("\r\n")
    if not passphrase:
        raise SecmaceError(f"{path} is empty, and should hold the backup's passphrase")
    return passphrase
