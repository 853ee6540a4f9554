"""An authority's plain-HTTP address, at which any cache can fetch what is public and signed."""

from collections.abc import Collection
from urllib.parse import urlsplit

from authority import audit
from authority.models import Authority
from authority.node import LocalAuthority
from authority.node.configuration import reconfigure
from vpki.directory.entries import check_url
from vpki.errors import Code, Refusal


def set_public_address(local: LocalAuthority | Authority, url: str, actor: str, now: int) -> str:
    """Returns the address in its plain form. An empty one takes it away."""
    url = url and _checked(url)
    with reconfigure(now):
        old = Authority.objects.get(pk=local.pk).public_url
        if url:
            require_free(url, but=[old])
        if Authority.objects.filter(pk=local.pk).exclude(public_url=url).update(public_url=url):
            audit.record(
                local.name, actor, "public-address-set", local.name, audit.change(old, url), now
            )
    return url


def require_free(url: str, *, but: Collection[str] = ()) -> None:
    """No address of this node, apart from those in `but`, has the host and port of `url`."""
    for other in Authority.objects.all():
        for taken in filter(None, [*other.urls, other.public_url, other.etsi_url]):
            if taken not in but and place_of(taken) == place_of(url):
                detail = f"{other.name} already has that host and port; each needs its own port"
                raise Refusal(Code.CONFLICT, detail)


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
