"""Where a certificate tells stock tools to ask whether it is revoked."""

import re

from cryptography import x509
from cryptography.x509.oid import AuthorityInformationAccessOID

from vpki.errors import Code, Refusal

_URL = re.compile(r"https?://[^/?#@]+(?:/.*)?")
_LONGEST = 400


def _location(url: str) -> x509.UniformResourceIdentifier:
    plain = len(url) <= _LONGEST and url.isascii() and url.isprintable() and " " not in url
    if not (plain and _URL.fullmatch(url)):
        raise Refusal(Code.MALFORMED, f"{url[:100]!r} is not an address such as http://host/a.crl")
    return x509.UniformResourceIdentifier(url)


def crl_point(url: str) -> x509.CRLDistributionPoints:
    return x509.CRLDistributionPoints([x509.DistributionPoint([_location(url)], None, None, None)])


def with_addresses(
    builder: x509.CertificateBuilder, crl_url: str, ocsp_url: str = ""
) -> x509.CertificateBuilder:
    if crl_url:
        builder = builder.add_extension(crl_point(crl_url), critical=False)
    if ocsp_url:
        responder = x509.AccessDescription(AuthorityInformationAccessOID.OCSP, _location(ocsp_url))
        builder = builder.add_extension(
            x509.AuthorityInformationAccess([responder]), critical=False
        )
    return builder


def crl_url_in(extensions: x509.Extensions) -> str:
    """The first that they name, if any."""
    points = (e.value for e in extensions if isinstance(e.value, x509.CRLDistributionPoints))
    names = (name for each in points for point in each for name in point.full_name or ())
    return next((n.value for n in names if isinstance(n, x509.UniformResourceIdentifier)), "")
