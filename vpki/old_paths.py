"""Modules that have moved can still be imported where they were released, with a warning."""

import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "obu.answers": "obu.network.answers",
    "obu.clocks.mark": "obu.clocks.watermark",
    "obu.discovery": "obu.network.discovery",
    "obu.enrolment": "obu.credentials.enrolment",
    "obu.export": "obu.credentials.export",
    "obu.inspection": "obu.cli.inspection",
    "obu.keyring": "obu.credentials.keyring",
    "obu.link": "obu.network.link",
    "obu.orders": "obu.supply.orders",
    "obu.outages": "obu.network.outages",
    "obu.planning": "obu.supply.planning",
    "obu.records": "obu.store.records",
    "obu.revising": "obu.supply.revising",
    "obu.routes": "obu.supply.routes",
    "obu.starting_over": "obu.credentials.starting_over",
    "obu.wallet": "obu.credentials.wallet",
    "vpki.calls": "vpki.protocol.calls",
    "vpki.certificates": "vpki.x509.certificates",
    "vpki.crl": "vpki.x509.crl",
    "vpki.custody": "vpki.keys.custody",
    "vpki.delegation": "vpki.x509.delegation",
    "vpki.der": "vpki.encoding.der",
    "vpki.directory.doors": "vpki.directory.etsi_endpoints",
    "vpki.directory.listing": "vpki.directory.entries",
    "vpki.evidence": "vpki.protocol.evidence",
    "vpki.files": "vpki.encoding.files",
    "vpki.http": "vpki.transport.http",
    "vpki.identity": "vpki.x509.identity",
    "vpki.jws": "vpki.keys.jws",
    "vpki.ldap": "vpki.directory.ldap",
    "vpki.lines": "vpki.transport.connections",
    "vpki.listing": "vpki.directory.entries",
    "vpki.messages": "vpki.protocol.messages",
    "vpki.pem": "vpki.encoding.pem",
    "vpki.pkcs11": "vpki.keys.pkcs11",
    "vpki.pkcs11_uri": "vpki.keys.pkcs11_uri",
    "vpki.puzzle": "vpki.protocol.puzzle",
    "vpki.resolution": "vpki.protocol.resolution",
    "vpki.root": "vpki.directory.root",
    "vpki.tickets": "vpki.protocol.tickets",
    "vpki.tls": "vpki.transport.tls",
    "vpki.trust": "vpki.directory.trust",
    "vpki.wire": "vpki.encoding.wire",
}


def moved_attributes(package: str) -> Callable[[str], ModuleType]:
    """The package's `__getattr__`."""

    def find(name: str) -> ModuleType:
        if f"{package}.{name}" not in MOVED:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return _moved(f"{package}.{name}")

    return find


def _moved(path: str) -> ModuleType:
    warnings.warn(f"{path} has moved to {MOVED[path]}", DeprecationWarning, stacklevel=3)
    return import_module(MOVED[path])


class OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        # The very same module, so that classes compare equal and patches take effect.
        sys.modules[module.__name__] = _moved(module.__name__)


moved_attribute = moved_attributes("vpki")
