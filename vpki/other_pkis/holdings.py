"""What is known of other PKIs. Each part was verified when it came, in `taking`."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache

import msgspec
from msgspec import Struct

from vpki.errors import Code, Refusal, SecmaceError
from vpki.etsi.links import is_hash_of
from vpki.etsi.lists import AuthorityCrl, Holder, ListEntry, TrustList
from vpki.its.certificates import Certificate, decode_certificate
from vpki.its.messages import decode_signed_data

VERSION = 1
MAX_LIST_BYTES = 1024 * 1024
certificate_of = lru_cache(maxsize=256)(decode_certificate)


class HeldList(Struct, frozen=True):
    generated: float
    content: bytes  # as a full list, with any deltas applied

    @property
    def listed(self) -> TrustList:
        return _decode_list(self.content)


class Manager(Struct, frozen=True):
    certificates: tuple[bytes, ...]  # the one that signs its lists comes last
    held: HeldList
    successor_hash: bytes = b""  # from its link certificate

    @property
    def certificate(self) -> Certificate:
        return certificate_of(self.certificates[-1])

    @property
    def listed_successors(self) -> list[Certificate]:
        """Its list may also still name the manager before it."""
        since, named = self.certificate.validity.start, self.entries(Holder.TLM)
        others = (x for entry in named if (x := entry.certificate))
        return [
            x for x in others if x.encoded not in self.certificates and x.validity.start >= since
        ]

    def entries(self, holder: Holder) -> list[ListEntry]:
        return [entry for entry in self.held.listed.added if entry.holder is holder]


class RootFiles(Struct, frozen=True):
    """What one root has signed."""

    held: HeldList | None = None
    crl: bytes = b""
    successor_hash: bytes = b""
    successor: bytes = b""


class Stored(Struct, frozen=True):
    version: int = VERSION
    managers: tuple[Manager, ...] = ()
    single_roots: tuple[bytes, ...] = ()  # trusted with no manager
    removed: frozenset[bytes] = frozenset()  # ids of roots that no manager's list brings back
    files: dict[str, RootFiles] = {}  # by the root's id, in hex


@dataclass(frozen=True)
class Root:
    certificate: Certificate
    manager: Manager | None
    files: RootFiles
    predecessor: "Root | None" = None  # if only that one's link certificate vouches for it

    @property
    def name(self) -> str:
        return name_of(self.certificate)

    @property
    def entries(self) -> list[ListEntry]:
        return list(self.files.held.listed.added) if self.files.held else []

    @cached_property
    def crl(self) -> AuthorityCrl | None:
        encoded = self.files.crl and decode_signed_data(self.files.crl, "CRL", MAX_LIST_BYTES)
        return AuthorityCrl.decode(encoded.payload) if encoded else None

    @property
    def centres(self) -> list[str]:
        listed = [*(self.manager.entries(Holder.DC) if self.manager else ()), *self.entries]
        own = [entry.urls[0] for entry in listed if self.certificate.id in entry.roots]
        return list(dict.fromkeys(own)) or (self.predecessor.centres if self.predecessor else [])

    def revokes(self, certificate: Certificate) -> bool:
        names = {name[-8:] for name in certificate.crl_identifiers}
        return bool(self.crl and names.intersection(self.crl.revoked))


class Holdings:
    def __init__(self, stored: Stored | None = None) -> None:
        self.stored = stored or Stored()

    @classmethod
    def decode(cls, encoded: bytes) -> "Holdings":
        if encoded and msgspec.msgpack.decode(encoded)["version"] > VERSION:
            raise SecmaceError("the lists of other PKIs were stored by a newer release")
        return cls(msgspec.msgpack.decode(encoded, type=Stored) if encoded else None)

    def encode(self) -> bytes:
        return msgspec.msgpack.encode(self.stored)

    def but(self, **changes: object) -> "Holdings":
        return Holdings(msgspec.structs.replace(self.stored, **changes))

    def with_files(self, root: Root, **changes: object) -> "Holdings":
        files = msgspec.structs.replace(root.files, **changes)
        return self.but(files=self.stored.files | {root.certificate.id.hex(): files})

    @cached_property
    def roots(self) -> dict[bytes, Root]:
        """Those that are trusted now, by id."""
        found: dict[bytes, Root] = {}
        waiting = [self._root(certificate, by) for certificate, by in self._vouched_for()]
        for root in waiting:
            if (own := root.certificate.id) not in found and own not in self.stored.removed:
                found[own] = root
                if root.files.successor and not root.revokes(root.certificate):
                    successor = certificate_of(root.files.successor)
                    waiting.append(self._root(successor, root.manager, root))
        return found

    def root_above(self, certificate_id: bytes | None) -> tuple[Root, ListEntry | None] | None:
        """The root with this id, or the one that lists a CA with it."""
        if root := self.roots.get(certificate_id or b""):
            return root, None
        for root in self.roots.values():
            for entry in root.entries:
                listed = entry.certificate
                if listed and (listed.id, listed.issuer_id) == (
                    certificate_id,
                    root.certificate.id,
                ):
                    return root, entry
        return None

    def awaiting(self, successor: Certificate) -> Root | None:
        """The root whose link certificate has named it."""
        named = (root for root in self.roots.values() if root.files.successor_hash)
        return next((x for x in named if is_hash_of(x.files.successor_hash, successor)), None)

    def is_revoked(self, certificate: Certificate) -> bool:
        root = self.roots.get(certificate.issuer_id or certificate.id)
        return bool(root and (root.revokes(certificate) or root.revokes(root.certificate)))

    def without(self, name: str) -> tuple["Holdings", str]:
        """`name` is the name or the id of a manager or a root. Also returns what it was."""
        stored, wanted = self.stored, name.strip().lower()
        with suppress(ValueError):
            wanted = bytes.fromhex(wanted.replace(":", "")).hex()

        def is_named(certificate: Certificate) -> bool:
            return wanted in (certificate.id.hex(), (certificate.name or "").lower())

        managers = [
            x for x in stored.managers if any(map(is_named, map(certificate_of, x.certificates)))
        ]
        roots = [root for root in self.roots.values() if is_named(root.certificate)]
        if len(managers) + len(roots) > 1:
            raise Refusal(Code.CONFLICT, f"several are called {name}; give an id")
        if managers:
            rest = tuple(each for each in stored.managers if each is not managers[0])
            own = {entry.name for entry in managers[0].entries(Holder.ROOT)}
            removed = stored.removed - own | stored.removed.intersection(
                entry.name for each in rest for entry in each.entries(Holder.ROOT)
            )
            what = f"the list of {name_of(managers[0].certificate)}"
            return self.but(managers=rest, removed=removed), what
        if not roots:
            raise Refusal(Code.NOT_FOUND, f"no manager or root {name[:80]!r} is trusted")
        gone = roots[0].certificate
        singles = tuple(each for each in stored.single_roots if each != gone.encoded)
        less = self.but(single_roots=singles)
        removed = stored.removed | ({gone.id} if gone.id in less.roots else set())
        return less.but(removed=removed), f"the root {roots[0].name}"

    def _vouched_for(self) -> Iterator[tuple[Certificate, Manager | None]]:
        for encoded in self.stored.single_roots:
            yield certificate_of(encoded), None
        for manager in self.stored.managers:
            yield from (
                (x.certificate, manager) for x in manager.entries(Holder.ROOT) if x.certificate
            )

    def _root(
        self, certificate: Certificate, by: Manager | None, before: Root | None = None
    ) -> Root:
        return Root(
            certificate, by, self.stored.files.get(certificate.id.hex(), RootFiles()), before
        )


def name_of(certificate: Certificate) -> str:
    return certificate.name or certificate.id.hex()


_decode_list = lru_cache(maxsize=64)(TrustList.decode)
