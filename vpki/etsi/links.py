"""Link certificates, by which a root or a trust list manager names its successor."""

import hashlib
from typing import NamedTuple

from vpki.errors import Code, Refusal
from vpki.etsi.certificates import TRUST_LIST_PSID
from vpki.etsi.content import Kind, open_content
from vpki.its import oer
from vpki.its.certificates import Certificate
from vpki.its.messages import SignedData, decode_signed_data, sign_data
from vpki.its.times import from_time32, to_time32
from vpki.keys import Signer

_KINDS = (Kind.MANAGERS_LINK, Kind.ROOTS_LINK, Kind.COUNTERSIGNED_ROOTS_LINK)


class Link(NamedTuple):
    signed: SignedData  # by the old key, and not yet verified
    of_manager: bool
    expires: int
    successor_hash: bytes
    successor: Certificate | None = None  # if it has countersigned, and carries itself

    @classmethod
    def decode(cls, data: SignedData) -> "Link":
        if not data.payload.startswith(Kind.COUNTERSIGNED_ROOTS_LINK.header):
            return cls._decode_single(data)
        reader = open_content(data.payload, Kind.COUNTERSIGNED_ROOTS_LINK)
        link = cls._decode_single(decode_signed_data(reader.octets(), "link certificate"))
        reader.finish()
        if not data.certificates:
            return link
        data.verify(successor := data.certificates[0], "the link certificate")
        if not link.names(successor):
            raise Refusal(Code.BAD_PROOF, f"the link certificate does not name {successor}")
        return link._replace(successor=successor)

    @classmethod
    def _decode_single(cls, data: SignedData) -> "Link":
        of_manager = data.payload.startswith(Kind.MANAGERS_LINK.header)
        reader = open_content(data.payload, Kind.MANAGERS_LINK if of_manager else Kind.ROOTS_LINK)
        with reader.open_type():
            flags, expires = reader.preamble(1), from_time32(reader.fixed(4))
            named = reader.octets(48, 48) if reader.choice(2, "hash") else reader.take(32)
            reader.skip_extensions(flags)
        reader.finish()
        return cls(data, of_manager, expires, named)

    def names(self, certificate: Certificate) -> bool:
        return is_hash_of(self.successor_hash, certificate)


def is_link(data: SignedData) -> bool:
    return data.payload.startswith(tuple(kind.header for kind in _KINDS))


def is_hash_of(named: bytes, certificate: Certificate) -> bool:
    return named == hashlib.new(f"sha{8 * len(named)}", certificate.encoded).digest()


def sign_link(
    old: bytes, old_key: Signer, new: bytes, new_key: Signer, end: int, now: int
) -> bytes:
    """A root's, signed by both keys. `old` and `new` are the certificates."""
    named = b"\0" + to_time32(end).to_bytes(4) + oer.tag(0) + hashlib.sha256(new).digest()
    inner = sign_data(
        Kind.ROOTS_LINK.header + oer.octets(named), TRUST_LIST_PSID, now, old, old_key
    )
    content = Kind.COUNTERSIGNED_ROOTS_LINK.header + oer.octets(inner)
    return sign_data(content, TRUST_LIST_PSID, now, new, new_key)
