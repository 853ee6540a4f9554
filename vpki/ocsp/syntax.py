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


@asn1.sequence
class Unparsed:
    """Under an implicit tag, this has the bytes of any one value under an explicit tag."""

    value: asn1.TLV


@asn1.sequence
class Extensions:
    items: list[Extension]


@asn1.sequence
class ToBeSigned:
    version: Annotated[int | None, asn1.Explicit(0)]
    requestor: Annotated[Unparsed | None, asn1.Implicit(1)]
    requests: asn1.TLV  # of SingleRequest, counted before any is parsed
    extensions: Annotated[Unparsed | None, asn1.Implicit(2)]  # measured before they are parsed


@asn1.sequence
class Request:
    content: ToBeSigned
    signature: Annotated[Unparsed | None, asn1.Implicit(0)]
