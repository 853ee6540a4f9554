"""The ASN.1 of a request (RFC 6960, section 4.1.1), for the library's parser."""

from typing import Annotated

from cryptography.hazmat import asn1
from cryptography.x509 import ObjectIdentifier


@asn1.sequence
class Extension:
    oid: ObjectIdentifier
    critical: Annotated[bool, asn1.Default(False)]
    value: bytes


@asn1.sequence
class HashAlgorithm:
    oid: ObjectIdentifier
    parameters: asn1.Null | None


@asn1.sequence
class CertId:
    algorithm: HashAlgorithm
    issuer_name_hash: bytes
    issuer_key_hash: bytes
    serial: int


@asn1.sequence
class SingleRequest:
    certificate: CertId
    extensions: Annotated[list[Extension] | None, asn1.Explicit(0)]


# An explicit tag around one value has the bytes of an implicit tag on a list of it. Declared so,
# the requestor's name and signature are passed over unparsed.
@asn1.sequence
class ToBeSigned:
    version: Annotated[int | None, asn1.Explicit(0)]
    requestor: Annotated[list[asn1.TLV] | None, asn1.Implicit(1)]
    requests: list[asn1.TLV]  # counted before they are parsed
    extensions: Annotated[list[Extension] | None, asn1.Explicit(2)]


@asn1.sequence
class Request:
    content: ToBeSigned
    signature: Annotated[list[asn1.TLV] | None, asn1.Implicit(0)]
