"""OCSP (RFC 6960) about many certificates at once, for responders and clients."""

from vpki.ocsp.requests import (
    CertId,
    Request,
    build_request,
    decode_get_path,
    issuer_hashes,
    read_request,
)
from vpki.ocsp.responses import (
    GOOD,
    INTERNAL_ERROR,
    MALFORMED_REQUEST,
    TRY_LATER,
    UNAUTHORIZED,
    UNKNOWN,
    Status,
    build_response,
    read_response,
)

__all__ = [
    "GOOD",
    "INTERNAL_ERROR",
    "MALFORMED_REQUEST",
    "TRY_LATER",
    "UNAUTHORIZED",
    "UNKNOWN",
    "CertId",
    "Request",
    "Status",
    "build_request",
    "build_response",
    "decode_get_path",
    "issuer_hashes",
    "read_request",
    "read_response",
]
