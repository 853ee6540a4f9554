"""Certificate trust lists (CTLs)."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from vpki.errors import Code, Refusal
from vpki.etsi.certificates import TRUST_LIST_PSID
from vpki.etsi.content import Kind, open_content
from vpki.its import oer
from vpki.its.authority_crls import MAX_LIST_BYTES as MAX_LIST_BYTES
from vpki.its.authority_crls import AuthorityCrl as AuthorityCrl
from vpki.its.certificates import Certificate, read_certificate
from vpki.its.messages import sign_data
from vpki.its.times import from_time32, to_time32
from vpki.keys import Signer

SEQUENCES = 256  # a list's number has one byte, and wraps round
_VERSION = 1
_ADD, _DELETE = range(2)


class Holder(IntEnum):
    ROOT = 0
    EA = 1
    AA = 2
    DC = 3
    TLM = 4


class ListEntry(NamedTuple):
    holder: Holder
    certificate: Certificate | None  # a DC has none
    urls: tuple[str, ...] = ()  # an EA's are for AAs, and then for stations
    # Of a root or a manager. In version 1.3.1, its link: its own key under the one before.
    predecessor: Certificate | None = None
    roots: tuple[bytes, ...] = ()  # those whose lists a DC serves

    @classmethod
    def read(cls, reader: oer.Reader) -> "ListEntry":
        holder = Holder(reader.choice(len(Holder), "entry"))
        if holder is Holder.DC:
            return cls(holder, None, (_read_url(reader),), None, reader.items(_read_id))
        optional = holder is not Holder.AA and reader.preamble(1)
        certificate = read_certificate(reader)
        predecessor = read_certificate(reader) if optional and holder is not Holder.EA else None
        count = 2 if optional and holder is Holder.EA else int(holder is not Holder.ROOT)
        return cls(holder, certificate, tuple(_read_url(reader) for _ in range(count)), predecessor)

    def encode(self) -> bytes:
        urls = b"".join(oer.octets(url.encode("ascii")) for url in self.urls)
        if self.certificate is None:
            return oer.tag(self.holder) + urls + oer.items(self.roots)
        linked = self.predecessor.encoded if self.predecessor else b""
        optional = bytes([0x80 if linked or self.urls[1:] else 0]) * (self.holder is not Holder.AA)
        return oer.tag(self.holder) + optional + self.certificate.encoded + linked + urls

    @property
    def name(self) -> bytes | str:
        """How a deletion names it."""
        return self.certificate.id if self.certificate else self.urls[0]


@dataclass(frozen=True, slots=True)
class TrustList:
    next_update: int
    full: bool
    sequence: int
    added: Sequence[ListEntry]
    deleted: Sequence[bytes | str] = ()
    by_manager: bool = False  # and not by a root

    @classmethod
    def decode(cls, payload: bytes) -> "TrustList":
        by_manager = payload.startswith(Kind.MANAGERS_LIST.header)
        kind = Kind.MANAGERS_LIST if by_manager else Kind.ROOTS_LIST
        reader, flags = _open(payload, kind)
        next_update, full, sequence = from_time32(reader.fixed(4)), reader.byte(), reader.byte()
        commands = reader.items(_read_command)
        reader.skip_extensions(flags)
        reader.finish()
        added = [command for command in commands if isinstance(command, ListEntry)]
        deleted = [command for command in commands if not isinstance(command, ListEntry)]
        return cls(next_update, bool(full), sequence, added, deleted, by_manager)

    def sign(self, root: bytes, signer: Signer, now: int) -> bytes:
        return sign_data(self.encode(), TRUST_LIST_PSID, now, root, signer)

    def encode(self) -> bytes:
        # Deletions first: an entry whose address has changed is deleted and then added again.
        commands = [oer.tag(_DELETE) + _encode_deletion(name) for name in self.deleted]
        commands += [oer.tag(_ADD) + entry.encode() for entry in self.added]
        state = bytes([0xFF if self.full else 0, self.sequence])
        kind = Kind.MANAGERS_LIST if self.by_manager else Kind.ROOTS_LIST
        return _start(kind, self.next_update) + state + oer.items(commands)


def _open(payload: bytes, kind: Kind) -> tuple[oer.Reader, int]:
    reader = open_content(payload, kind, MAX_LIST_BYTES)
    flags = reader.preamble(1)
    if reader.signed() != _VERSION:
        raise reader.malformed(f"is not of version {_VERSION}")
    return reader, flags


def _start(kind: Kind, *times: int) -> bytes:
    encoded = b"".join(to_time32(time).to_bytes(4) for time in times)
    return kind.header + b"\0" + oer.signed(_VERSION) + encoded


def _read_command(reader: oer.Reader) -> ListEntry | bytes | str:
    if reader.choice(2, "command") == _ADD:
        return ListEntry.read(reader)
    return _read_url(reader) if reader.choice(2, "deletion") else _read_id(reader)


def _encode_deletion(name: bytes | str) -> bytes:
    return oer.tag(0) + name if isinstance(name, bytes) else oer.tag(1) + oer.octets(name.encode())


def _read_id(reader: oer.Reader) -> bytes:
    return reader.take(8)


def _read_url(reader: oer.Reader) -> str:
    url = reader.octets()
    if not url.isascii():
        raise Refusal(Code.MALFORMED, "the trust list has an address that is not ASCII")
    return url.decode()
