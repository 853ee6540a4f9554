"""Modules that have moved can still be imported where they were released, with a warning."""

import sys
import warnings
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "calls": "protocol.calls",
    "certificates": "x509.certificates",
    "crl": "x509.crl",
    "custody": "keys.custody",
    "delegation": "x509.delegation",
    "der": "encoding.der",
    "evidence": "protocol.evidence",
    "files": "encoding.files",
    "http": "transport.http",
    "identity": "x509.identity",
    "jws": "keys.jws",
    "ldap": "directory.ldap",
    "lines": "transport.connections",
    "listing": "directory.listing",
    "messages": "protocol.messages",
    "pem": "encoding.pem",
    "pkcs11": "keys.pkcs11",
    "pkcs11_uri": "keys.pkcs11_uri",
    "puzzle": "protocol.puzzle",
    "resolution": "protocol.resolution",
    "root": "directory.root",
    "tickets": "protocol.tickets",
    "tls": "transport.tls",
    "trust": "directory.trust",
    "wire": "encoding.wire",
}


def moved_attribute(name: str) -> ModuleType:
    """The package's `__getattr__`."""
    if name not in MOVED:
        raise AttributeError(f"module 'vpki' has no attribute {name!r}")
    return _moved(name)


def _moved(name: str) -> ModuleType:
    new = f"vpki.{MOVED[name]}"
    warnings.warn(f"vpki.{name} has moved to {new}", DeprecationWarning, stacklevel=3)
    return import_module(new)


class OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        package, _dot, module = name.partition(".")
        return ModuleSpec(name, self) if package == "vpki" and module in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        # The very same module, so that classes compare equal and patches take effect.
        sys.modules[module.__name__] = _moved(module.__name__.partition(".")[2])
