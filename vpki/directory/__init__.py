"""Who is trusted: the root, the entries of authorities, and the directory that carries them."""

from typing import TYPE_CHECKING

from vpki.directory.envelope import (
    DIRECTORY_LIFETIME,
    Directory,
    Envelope,
    VerifiedPseudonym,
    read_directory,
)
from vpki.old_paths import moved_attributes

__all__ = ["DIRECTORY_LIFETIME", "Directory", "Envelope", "VerifiedPseudonym", "read_directory"]

if not TYPE_CHECKING:
    __getattr__ = moved_attributes(__name__)
