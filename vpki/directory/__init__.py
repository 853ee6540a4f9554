"""Who is trusted: the root, the entries of authorities, and the directory that carries them."""

from vpki.directory.envelope import (
    DIRECTORY_LIFETIME,
    Directory,
    Envelope,
    VerifiedPseudonym,
    read_directory,
)

__all__ = ["DIRECTORY_LIFETIME", "Directory", "Envelope", "VerifiedPseudonym", "read_directory"]
