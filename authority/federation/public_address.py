"""An authority's plain-HTTP address, at which any cache can fetch what is public and signed."""

from urllib.parse import urlsplit

from authority import audit
from authority.models import Authority
from authority.node import Host
from authority.node.configuration import reconfigure
from vpki.directory.listing import check_url
from vpki.errors import Code, Refusal


def set_public_address(host: Host, url: str, actor: str, now: int) -> str:
    """Returns the address in its plain form. An empty one takes it away."""
    url = url and _checked(url)
    with reconfigure(now):
        for other in Authority.objects.all() if url else ():
            taken = [other.url, other.etsi_url, "" if other.pk == host.pk else other.public_url]
            if place_of(url) in map(place_of, filter(None, taken)):
                raise Refusal(Code.CONFLICT, f"{other.name} already has that host and port")
        if Authority.objects.filter(pk=host.pk).exclude(public_url=url).update(public_url=url):
            audit.record(host.name, actor, "public-address-set", host.name, url or "none", now)
    return url


def place_of(url: str) -> tuple[str, int]:
    parts = urlsplit(url)
    return parts.hostname or "", parts.port or (80 if parts.scheme == "http" else 443)


def _checked(url: str) -> str:
    scheme, _, rest = url.strip().partition(":")
    try:
        if scheme.lower() == "http" and len(url) <= 300:
            return "http" + check_url(f"https:{rest}").removeprefix("https")
    except Refusal:
        pass
    raise Refusal(Code.MALFORMED, f"{url[:100]!r} is not an address such as http://host:8080")
