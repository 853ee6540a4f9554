"""A root's CRL of authorities (ETSI TS 102 941, clause 6.3.3)."""

from collections.abc import Sequence
from dataclasses import dataclass

from vpki.errors import Code, Refusal
from vpki.its import oer
from vpki.its.messages import sign_data
from vpki.its.times import from_time32, to_time32
from vpki.keys import Signer

CA_CRL_PSID = 622
MAX_LIST_BYTES = 1024 * 1024
_VERSION = 1
_CONTENT = 4  # its place in EtsiTs102941DataContent


@dataclass(frozen=True, slots=True)
class AuthorityCrl:
    this_update: int
    next_update: int
    revoked: Sequence[bytes]  # HashedId8

    @classmethod
    def decode(cls, payload: bytes) -> "AuthorityCrl":
        reader = oer.Reader(payload, "ca crl", MAX_LIST_BYTES)
        if reader.byte() != _VERSION:
            raise reader.malformed(f"is not of version {_VERSION}")
        if reader.choice(64, "content") != _CONTENT:
            raise Refusal(Code.WRONG_MEDIA_TYPE, "the content is no ca crl")
        flags = reader.preamble(1)
        if reader.signed() != _VERSION:
            raise reader.malformed(f"is not of version {_VERSION}")
        times = from_time32(reader.fixed(4)), from_time32(reader.fixed(4))
        revoked = reader.items(lambda r: r.take(8))
        reader.skip_extensions(flags)
        reader.finish()
        return cls(*times, revoked)

    def sign(self, root: bytes, signer: Signer) -> bytes:
        start = bytes([_VERSION]) + oer.tag(_CONTENT) + b"\0" + oer.signed(_VERSION)
        times = (to_time32(time).to_bytes(4) for time in (self.this_update, self.next_update))
        content = start + b"".join(times) + oer.items(self.revoked)
        return sign_data(content, CA_CRL_PSID, self.this_update, root, signer)
