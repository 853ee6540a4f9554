"""The SECMACE protocol, free of Django. Functions that depend on the time take it as `now`."""

import sys
from typing import TYPE_CHECKING

from vpki.old_paths import OldPaths, moved_attribute

sys.meta_path.append(OldPaths())
if not TYPE_CHECKING:  # or type checkers would accept any name
    __getattr__ = moved_attribute
