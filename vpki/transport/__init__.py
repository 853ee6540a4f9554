"""HTTP and TLS, as clients and servers speak them."""

from vpki.transport.client import (
    MAX_ANSWER_BYTES,
    HttpsTransport,
    KeptConnections,
    Response,
    Transport,
    sharing_connections,
)
from vpki.transport.connections import ClientIdentity

__all__ = [
    "MAX_ANSWER_BYTES",
    "ClientIdentity",
    "HttpsTransport",
    "KeptConnections",
    "Response",
    "Transport",
    "sharing_connections",
]
