"""EtsiTs102941Data, the signed layer around it, and the parts that both kinds of request share."""

import hashlib
import math
from enum import IntEnum
from typing import NamedTuple

from vpki.errors import Code, Refusal
from vpki.etsi.certificates import REQUEST_PSID
from vpki.etsi.encryption import MAX_REQUEST_BYTES, encrypt_answer
from vpki.its import oer
from vpki.its.certificates import Certificate, read_name
from vpki.its.curves import Key, read_encryption_key, spki_of
from vpki.its.messages import SIGNED, SignedData, read_signed_data, sign_data
from vpki.its.permissions import AppPermission, Grant
from vpki.its.regions import Place, read_region
from vpki.its.times import Validity
from vpki.keys import Signer
from vpki.period import Period
from vpki.profile import Permission

_VERSION = 1
_CERTIFICATE_FORMAT = 1
# The optional fields of CertificateSubjectAttributes.
_ID, _VALIDITY, _REGION, _ASSURANCE, _APP, _ISSUE = 0x40, 0x20, 0x10, 0x08, 0x04, 0x02


class Kind(IntEnum):
    ENROLMENT_REQUEST = 0
    ENROLMENT_RESPONSE = 1
    AUTHORIZATION_REQUEST = 2
    AUTHORIZATION_RESPONSE = 3
    CA_CRL = 4
    MANAGERS_LIST = 5
    ROOTS_LIST = 6
    VALIDATION_REQUEST = 7
    VALIDATION_RESPONSE = 8
    MANAGERS_LINK = 10
    ROOTS_LINK = 11
    COUNTERSIGNED_ROOTS_LINK = 12

    @property
    def header(self) -> bytes:
        return bytes([_VERSION]) + oer.tag(self)


def open_content(data: bytes, kind: Kind, limit: int = MAX_REQUEST_BYTES) -> oer.Reader:
    what = kind.name.lower().replace("_", " ")
    reader = oer.Reader(data, what, limit)
    if reader.byte() != _VERSION:
        raise reader.malformed(f"is not of version {_VERSION}")
    if reader.choice(64, "content") != kind:
        raise Refusal(Code.WRONG_MEDIA_TYPE, f"the content is no {what}")
    return reader


def read_signed(reader: oer.Reader, *, external: bool = False) -> SignedData:
    """A station's signature: under the PSID of requests, and dated."""
    if reader.peek(len(SIGNED)) != SIGNED:
        raise Refusal(Code.WRONG_MEDIA_TYPE, "the request is not signed")
    signed = read_signed_data(reader, external=external)
    if signed.psid != REQUEST_PSID:
        detail = f"a request is signed under PSID {REQUEST_PSID}, not {signed.psid}"
        raise Refusal(Code.WRONG_MEDIA_TYPE, detail)
    signed.require_time()
    return signed


def decode_signed(data: bytes, *, external: bool = False) -> SignedData:
    reader = oer.Reader(data, "request", MAX_REQUEST_BYTES)
    signed = read_signed(reader, external=external)
    reader.finish()
    return signed


def read_keys(reader: oer.Reader) -> tuple[Key, bytes]:
    """PublicKeys: the key to certify, and the bytes of both keys as they were sent."""
    has_encryption_key, start = reader.preamble(1), reader.position
    try:
        key = Key.read(reader)
        spki_of(key)
        if has_encryption_key:
            read_encryption_key(reader)
    except Refusal as refusal:
        raise Refusal(Code.WRONG_CURVE, refusal.detail) from refusal
    return key, reader.since(start)


def read_format(reader: oer.Reader) -> None:
    if (found := reader.byte()) != _CERTIFICATE_FORMAT:
        raise oer.unsupported(f"certificate format {found} is")


class Attributes(NamedTuple):
    """As much of CertificateSubjectAttributes as has a bearing on the answer."""

    start: int | None
    psids: frozenset[int]
    permissions: tuple[Permission, ...] = ()  # those PSIDs, with the SSPs that were asked for
    end: int | None = None
    region: Place | None = None
    # The region and the permissions as they came, so that an EA can confirm just those.
    encoded_region: bytes = b""
    encoded_permissions: bytes = b""
    has_opaque_ssp: bool = False  # which `permissions` leaves out

    @classmethod
    def read(cls, reader: oer.Reader) -> "Attributes":
        flags = reader.preamble(7)
        if flags & _ID:
            read_name(reader)
        validity, begin = Validity.read(reader) if flags & _VALIDITY else None, reader.position
        region, encoded_region = (
            read_region(reader) if flags & _REGION else None,
            reader.since(begin),
        )
        if flags & _ASSURANCE:
            reader.byte()
        begin = reader.position
        permissions = reader.items(AppPermission.read) if flags & _APP else ()
        encoded = encoded_region, reader.since(begin)
        if flags & _ISSUE and reader.items(Grant.read):
            raise Refusal(Code.NOT_PERMITTED, "a station may not issue certificates")
        reader.skip_extensions(flags)
        asked = tuple(Permission(each.psid, each.bitmap) for each in permissions)
        start, end = (validity.start, math.ceil(validity.end)) if validity else (None, None)
        psids, opaque = frozenset(x.psid for x in asked), any(x.opaque for x in permissions)
        return cls(start, psids, asked, end, region, *encoded, opaque)

    def confirmed_for(self, period: Period) -> bytes:
        """The same region and permissions, for this period."""
        flags = _VALIDITY | _APP | (_REGION if self.region else 0)
        validity = Validity.exactly(period, in_hours=True).encode()
        return bytes([flags]) + validity + self.encoded_region + self.encoded_permissions


class Responder(NamedTuple):
    """What it takes to answer one request."""

    kind: Kind
    request: bytes  # as it arrived, encrypted
    key: bytes
    certificate: Certificate  # the one to which the request was encrypted
    signer: Signer

    def answer(self, code: int, issued: bytes, now: int) -> bytes:
        request_hash = hashlib.sha256(self.request).digest()[:16]
        content = self.kind.header + bytes([0x40 if issued else 0]) + request_hash
        own = self.certificate.encoded
        signed = sign_data(
            content + bytes([code]) + issued, REQUEST_PSID, now, own, self.signer, attach=False
        )
        return encrypt_answer(signed, self.key)
