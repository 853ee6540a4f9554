"""A client certificate that a TLS-terminating proxy forwards in `Client-Cert`.

It is written as RFC 9440 says, or as nginx's `$ssl_client_escaped_cert`. No other header counts:
a proxy clears only the one that it sets.
"""

import base64
from collections.abc import Mapping
from contextlib import suppress
from ipaddress import ip_address
from typing import Any
from urllib.parse import unquote_to_bytes, urlsplit

from cryptography import x509
from django.conf import settings
from django.http import HttpRequest

from authority.node import LocalAuthority
from vpki.encoding.der import PARSE_ERRORS
from vpki.errors import Code, Refusal
from vpki.transport.tls import verify_server_certificate
from vpki.x509.certificates import to_der


def client_certificate(meta: Mapping[str, Any], local: LocalAuthority, now: int) -> bytes | None:
    """The certificate whose key the client proved: to this server, or to the configured proxy."""
    presented: bytes | None = meta.get("secmace.client_certificate")
    if presented is None or not _is_proxy(meta.get("secmace.peer"), presented, local, now):
        return presented
    header = meta.get("HTTP_CLIENT_CERT")
    return _decode(header) if header else None


def _is_proxy(peer: str | None, presented: bytes, local: LocalAuthority, now: int) -> bool:
    """An address is not enough: a proxy that passes TLS through lends its own to every client."""
    networks = settings.SECMACE_TLS_PROXIES
    if not (networks and peer and any(ip_address(peer) in network for network in networks)):
        return False
    issuers = [key.certificate.x509 for key in local.keys.values()]
    for url in local.record.urls:  # its certificate may be from before the authority moved
        with suppress(Refusal, *PARSE_ERRORS):
            leaf = x509.load_der_x509_certificate(presented)
            verify_server_certificate(leaf, urlsplit(url).hostname or "", issuers, now)
            return True
    return False


def _decode(header: str) -> bytes:
    try:
        if header.startswith("-----BEGIN"):
            [only] = x509.load_pem_x509_certificates(unquote_to_bytes(header))
            return to_der(only)
        if not (header.startswith(":") and header.endswith(":")):
            raise ValueError("no colons")
        certificate = base64.b64decode(header[1:-1], validate=True)
        x509.load_der_x509_certificate(certificate)
    except (ValueError, x509.InvalidVersion) as error:
        detail = "Client-Cert is not one certificate, as :base64: or as URL-encoded PEM"
        raise Refusal(Code.MALFORMED, detail) from error
    return certificate


def came_by_proxy(request: HttpRequest) -> bool:
    """To the console, through the TLS proxy at one of `SECMACE_CONSOLE_ORIGINS`."""
    scheme = request.META.get("HTTP_X_FORWARDED_PROTO", "").partition(",")[0].strip()
    return bool(settings.CSRF_TRUSTED_ORIGINS) and scheme == "https"


def own_address(request: HttpRequest) -> str:
    """The console's, as its caller wrote it. Django would say https at a tunnel's end."""
    return f"{'https' if came_by_proxy(request) else 'http'}://{request.get_host()}"
