"""Saving a report."""

from pathlib import Path

from vpki.errors import SecmaceError


def check_destination(path: Path, trace: Path) -> None:
    """Finds a mistyped path before the long work, not after it."""
    try:
        if path.is_dir():
            raise SecmaceError(f"cannot write {path}: it is a directory")
        if not path.parent.is_dir():
            raise SecmaceError(f"cannot write {path}: there is no directory {path.parent}")
        if path.exists() and trace.exists() and path.samefile(trace):
            raise SecmaceError(f"the report would overwrite the trace, {trace}")
    except OSError as error:
        raise SecmaceError(f"cannot write {path}: {error.strerror}") from error


def write_report(path: Path, html: str) -> None:
    try:
        path.write_text(html, encoding="utf-8", errors="replace")
    except OSError as error:
        raise SecmaceError(f"cannot write {path}: {error.strerror}") from error
