"""The running release. It is written down only in pyproject.toml."""

from importlib import metadata

try:  # now, since a newer one may be installed while this process still runs
    VERSION = metadata.version("secmace")
except metadata.PackageNotFoundError:
    VERSION = "unknown"
