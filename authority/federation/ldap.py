"""Publishing this node's directory to an LDAP server. `deploy/ldap/` has the schema."""

import ssl
from dataclasses import dataclass
from typing import Any

from django.conf import settings

from authority.federation.peers import signed_directory
from authority.node import current_node
from vpki.directory import Envelope
from vpki.directory.entries import VerifiedEntry
from vpki.directory.ldap import DIRECTORY_RDN, SIGNED_DIRECTORY, Address, connect
from vpki.errors import SecmaceError
from vpki.x509.certificates import to_der
from vpki.x509.identity import Role

Attributes = dict[str, list[bytes]]

_TIMEOUT = 30
_OURS = "(|(objectClass=secmaceDirectory)(objectClass=secmaceAuthority))"


@dataclass(frozen=True, slots=True)
class Published:
    url: str  # what a vehicle is given
    authorities: int
    removed: int


def publish(now: int) -> Published:
    """Make the entries under the base DN match the directory. It touches no other kind of entry."""
    address, login, tls = _settings()
    authorities = current_node().authorities()
    if not authorities:
        raise SecmaceError("this node has no certified authority to sign its directory")
    signed = signed_directory(authorities[0], now)
    entries = [x for x in authorities[0].directory.with_role(None) if x.claims.expires > now]
    wanted = {
        DIRECTORY_RDN: _encoded(
            {"objectClass": ["secmaceDirectory"], "cn": ["directory"], SIGNED_DIRECTORY: [signed]}
        ),
        **{f"secmaceid={entry.id}": _describe(entry, now) for entry in entries},
    }
    with connect(address, tls, login, timeout=_TIMEOUT, limit=4 * Envelope.LIMIT) as connection:
        present = _present(connection, address.base)
        for rdn, attributes in wanted.items():
            name = f"{rdn},{address.base}"
            if rdn not in present:
                connection.add(name, attributes={k: v for k, v in attributes.items() if v})
            elif changes := _changes(present[rdn], attributes):
                connection.modify(name, changes)
        gone = [rdn for rdn in present.keys() - wanted.keys() if rdn.startswith("secmaceid=")]
        for rdn in gone:
            connection.delete(f"{rdn},{address.base}")
    return Published(str(address), len(entries), len(gone))


def _settings() -> tuple[Address, tuple[str, str], ssl.SSLContext]:
    for name in ("SECMACE_LDAP_URL", "SECMACE_LDAP_BIND_DN", "SECMACE_LDAP_PASSWORD"):
        if not getattr(settings, name):
            raise SecmaceError(f"set {name} to publish the directory to LDAP")
    address = Address.parse(settings.SECMACE_LDAP_URL, settings.SECMACE_LDAP_BASE_DN)
    try:
        tls = ssl.create_default_context(cafile=settings.SECMACE_LDAP_CA or None)
    except OSError as error:
        raise SecmaceError(f"SECMACE_LDAP_CA is not a file of certificates: {error}") from error
    return address, (settings.SECMACE_LDAP_BIND_DN, str(settings.SECMACE_LDAP_PASSWORD)), tls


def _describe(entry: VerifiedEntry, now: int) -> Attributes:
    texts = {
        "objectClass": ["secmaceAuthority"],
        "secmaceId": [entry.id],
        "cn": [entry.name],
        "secmaceRole": [entry.role.value],
        "secmaceDomain": [entry.domain],
        "secmaceUrl": [entry.url],
        "secmaceTrusts": sorted(set(entry.claims.peers)),
        "secmaceSignedEntry": [entry.jws],
        "description": [str(entry.policy_at(now))] if entry.role is Role.LTCA else [],
    }
    certificates = {to_der(certificate.x509) for certificate in entry.live_certificates}
    return {**_encoded(texts), "cACertificate;binary": sorted(certificates)}


def _encoded(texts: dict[str, list[str]]) -> Attributes:
    return {name: [value.encode() for value in values] for name, values in texts.items()}


def _present(connection: Any, base: str) -> dict[str, Any]:
    # Nothing but the base's children, so the first part of a DN names the entry.
    connection.search(base, _OURS, "LEVEL", attributes=["*"])
    entries = (found for found in connection.response or () if "raw_attributes" in found)
    return {found["dn"].partition(",")[0].lower(): found["raw_attributes"] for found in entries}


def _changes(present: Any, wanted: Attributes) -> dict[str, list[tuple[str, list[bytes]]]]:
    return {
        name: [("MODIFY_REPLACE", values)]
        for name, values in wanted.items()
        if name != "objectClass" and sorted(present.get(name) or ()) != values
    }
