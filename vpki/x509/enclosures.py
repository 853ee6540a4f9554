"""Our own extensions, each of which holds DER. None is critical, so stock tools pass over them."""

from cryptography import x509

# Made from a UUID, under the arc that Microsoft keeps for that. Go cannot read those under 2.25.
_ARC = "1.2.840.113556.1.8000.2554.39368.53260.59062.16812.42170.8715134.1785760"

LINK = x509.ObjectIdentifier(f"{_ARC}.1")  # in a root: its predecessor's certificate for it
PREDECESSOR = x509.ObjectIdentifier(f"{_ARC}.2")  # in that link: the predecessor's own
EARLIER_CRLS = x509.ObjectIdentifier(f"{_ARC}.3")  # in a root's CRL: those of earlier roots


def enclosed(extensions: x509.Extensions, oid: x509.ObjectIdentifier) -> bytes:
    """Empty if there is no such extension."""
    return next((each.value.public_bytes() for each in extensions if each.oid == oid), b"")
