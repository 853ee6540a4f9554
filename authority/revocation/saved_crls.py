"""The newest CRLs as files in the home, for when the database cannot give them."""

from pathlib import Path

from django.conf import settings

from authority.node import LocalAuthority, LocalKey, current_node
from authority.revocation import crls
from vpki.encoding.files import read_file, write_private
from vpki.x509.identity import Role

_saved: dict[Path, int] = {}  # the number that this process last wrote


def folder() -> Path:
    return Path(settings.SECMACE_HOME, "crls")


def path_of(key: LocalKey, *, delta: bool = False) -> Path:
    return folder() / f"{key.certificate.key_id}{'.delta' if delta else ''}.crl"


def save_newest(now: int) -> None:
    for local in current_node().authorities():
        for key in local.unexpired_keys(now) if local.role is not Role.RA else ():
            newest, path = crls.published(key), path_of(key)
            if newest.values_list("number", flat=True).first() not in (None, _saved.get(path)):
                number, full, delta = newest.values_list("number", "full", "delta")[0]
                write_private(path, full)
                write_private(path_of(key, delta=True), delta)
                _saved[path] = number


def read_all(*paths: Path) -> dict[str, bytes]:
    """Files, and the CRLs in folders such as a home's `crls`."""
    files = [f for p in paths for f in (sorted(p.glob("*.crl")) if p.is_dir() else [p])]
    return {str(file): read_file(file) for file in files}


def read(local: LocalAuthority, key_id: str, now: int, *, delta: bool) -> bytes | None:
    key = local.keys.get(key_id) if key_id else local.key_at(now)
    try:
        return path_of(key, delta=delta).read_bytes() if key else None
    except OSError:
        return None
