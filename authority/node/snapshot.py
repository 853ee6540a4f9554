"""The node's configuration, verified once and then shared by every request of a process."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from django.conf import settings

from authority.models import (
    Authority,
    AuthorityKey,
    DirectoryEntry,
    NodeState,
    RootStatement,
)
from authority.storage import compiled_sql
from vpki.directory import Directory
from vpki.directory.entries import VerifiedEntry
from vpki.directory.trust import Trust, load_root
from vpki.errors import Code, Refusal, SecmaceError
from vpki.etsi.certificates import etsi_certificate_of
from vpki.formats.base import Issuer
from vpki.its.certificates import Certificate
from vpki.its.curves import Key, load_key
from vpki.keys import Signer, jws, key_id
from vpki.keys.custody import open_encryption_key, open_key
from vpki.keys.encryption import EncryptionKey
from vpki.x509.identity import AuthorityCertificate, Role


def signer_at(location: str, key_id: str | None) -> Signer:
    """The key is opened and compared with `key_id` once. A failure is not remembered."""
    return _open(settings.SECMACE_HOME, location, settings.SECMACE_KEY_PASSPHRASE, key_id)


def encryption_key_at(location: str, key_id: str | None) -> EncryptionKey:
    passphrase = settings.SECMACE_KEY_PASSPHRASE
    return _open_for_encryption(settings.SECMACE_HOME, location, passphrase, key_id)


@cache
def _open(home: Path, location: str, passphrase: str | None, key_id: str | None) -> Signer:
    with _own_fault():
        return open_key(home, location, passphrase, key_id)


@cache
def _open_for_encryption(
    home: Path, location: str, passphrase: str | None, key_id: str | None
) -> EncryptionKey:
    with _own_fault():
        return open_encryption_key(home, location, passphrase, key_id)


@contextmanager
def _own_fault() -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:  # this node's fault, and never that of a request
        raise SecmaceError(refusal.detail) from refusal


@dataclass(frozen=True, slots=True, eq=False)
class LocalKey:
    pk: int
    issuer: Issuer
    location: str
    encryption_location: str = (
        ""  # only a key that serves ETSI stations has one, and an `etsi` certificate
    )

    @property
    def certificate(self) -> AuthorityCertificate:
        return self.issuer.certificate

    @property
    def signer(self) -> Signer:
        return signer_at(self.location, self.certificate.key_id)

    @property
    def etsi(self) -> Certificate:
        etsi = etsi_certificate_of(self.certificate)
        assert etsi
        return etsi

    @property
    def encryption_key(self) -> EncryptionKey:
        return encryption_key_at(self.encryption_location, _id_of(self.etsi.encryption_key))


@cache
def _id_of(key: Key) -> str:
    return key_id(load_key(key))


@dataclass(frozen=True, slots=True, eq=False)
class LocalAuthority:
    """A certified authority that this node hosts."""

    record: Authority
    entry: VerifiedEntry
    directory: Directory
    keys: dict[str, LocalKey]  # by key id, without those that the root has revoked

    @property
    def pk(self) -> int:
        return self.record.pk

    @property
    def id(self) -> str:
        return self.record.identifier

    @property
    def name(self) -> str:
        return self.record.name

    @property
    def role(self) -> Role:
        return self.entry.role

    def key_at(self, time: int) -> LocalKey:
        return self.keys[self.entry.certificate_at(time).key_id]

    def unexpired_keys(self, now: int) -> list[LocalKey]:
        return [key for key in self.keys.values() if now < key.certificate.period.end]

    def sign(self, claims: jws.Claims, now: int) -> str:
        key = self.key_at(now)
        return jws.sign(claims, key.signer, key.certificate.key_id)

    def require_trust_in(self, peer: VerifiedEntry) -> None:
        if not self.entry.trusts(peer):
            raise Refusal(Code.UNTRUSTED, f"{self.name} does not trust {peer.name}")


class Node:
    def __init__(self, revision: str) -> None:
        self.revision = revision
        state = NodeState.objects.values_list("etsi_lists", "closed", "upgrading").first()
        self.etsi_lists, self.closed, self.upgrading = state or ("", False, False)
        trust = stored_trust()
        entries = DirectoryEntry.objects.values_list("jws", flat=True)
        self._directory = Directory(trust, entries) if trust else None
        self._local: dict[str, LocalAuthority] = {}
        records = list(Authority.objects.exclude(identifier="").order_by("pk"))
        rows = {key.key_id: key for key in AuthorityKey.objects.all()}
        for record in records:
            if entry := self.directory.entries.get(record.identifier):
                keys = _keys(entry, rows)
                self._local[record.name] = LocalAuthority(record, entry, self.directory, keys)

    @property
    def directory(self) -> Directory:
        if self._directory is None:
            raise SecmaceError("this node has no root certificate yet; see `secmace install`")
        return self._directory

    @property
    def own_entries(self) -> dict[str, VerifiedEntry]:
        """By id, with those that the root has revoked."""
        return {local.id: local.entry for local in self._local.values()}

    def authorities(self, role: Role | None = None) -> list[LocalAuthority]:
        """Those that can work: an authority that the root has revoked is left out."""
        return [h for h in self._local.values() if role in (None, h.role) and not h.entry.revoked]

    def authority(self, name: str, role: Role | None = None) -> LocalAuthority:
        local = self._local.get(name)
        if local is None or role not in (None, local.role):
            kind = role.upper() if role else "authority"
            known = ", ".join(h.name for h in self.authorities(role)) or "none"
            raise Refusal(
                Code.NOT_FOUND, f"this node hosts no certified {kind} {name!r}; it has: {known}"
            )
        return local


def stored_trust() -> Trust | None:
    root = NodeState.objects.values_list("root", flat=True).first()
    if root is None:
        return None
    statements = list(RootStatement.objects.order_by("pk"))
    return Trust(
        load_root(root),
        [s.encoded for s in statements if s.kind == RootStatement.Kind.CROSS_CERTIFICATE],
        [s.encoded for s in statements if s.kind == RootStatement.Kind.CRL],
    )


def _keys(entry: VerifiedEntry, rows: dict[str, AuthorityKey]) -> dict[str, LocalKey]:
    return {
        c.key_id: LocalKey(row.pk, entry.issuer(c), row.location, row.encryption_location)
        for c, row in ((c, rows[c.key_id]) for c in entry.live_certificates)
    }


_loaded: Node | None = None


def current_node() -> Node:
    """Costs one small query, so a change takes effect at the next request on every replica."""
    global _loaded
    revision = _revision()
    node = _loaded
    if node is None or node.revision != revision:
        node = _loaded = Node(revision)
    return node


def last_node() -> Node | None:
    """As this process last read it, for when the database cannot be asked."""
    return _loaded


def _revision() -> str:
    rows = compiled_sql.run("SELECT revision FROM authority_nodestate")
    return str(rows[0][0]) if rows else ""


def listener_name(role: Role, authority: str, *, public: bool = False, etsi: bool = False) -> str:
    """How the server marks the requests that arrive at this authority's port."""
    kind = "-public" if public else "-etsi" if etsi else ""
    return f"{role}{kind}/{authority}"
