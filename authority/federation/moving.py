"""Changing an authority's URL.

A vehicle keeps a directory for an hour. So the new URL is published only once the authority
answers there, and the old one is served until an operator says otherwise.
"""

from urllib.parse import urlsplit

from authority import audit
from authority.clock import Now
from authority.federation import peers
from authority.federation.public_address import place_of, require_free
from authority.models import Authority
from authority.node import LocalAuthority, current_node
from authority.node.configuration import reconfigure
from vpki.directory import DIRECTORY_LIFETIME
from vpki.directory.entries import check_url
from vpki.errors import Code, Refusal, SecmaceError
from vpki.period import show_time
from vpki.transport.tls import host_name

MOST_FORMER_URLS = 8
# The rest is for the new entry to pass between nodes, and for skew.
_IN_USE_FOR = DIRECTORY_LIFETIME + 900
_LONGEST_URL = 300


def check_new_url(url: str) -> str:
    url = check_url(url)
    if len(url) > _LONGEST_URL:
        raise Refusal(Code.MALFORMED, f"a URL may have at most {_LONGEST_URL} characters")
    host_name(urlsplit(url).hostname or "")  # or no TLS certificate could name it
    return url


def move(name: str, url: str, actor: str, now: int, *, at_once: bool = False) -> Authority:
    """Its present URL calls off a move that waits."""
    url = check_new_url(url)
    with reconfigure(now):
        authority = _find(name)
        require_free(url, but=authority.urls)
        for peer in current_node().directory.with_role(None) if authority.identifier else ():
            if peer.id != authority.identifier and place_of(peer.url) == place_of(url):
                raise Refusal(Code.CONFLICT, f"{peer.name} is at {peer.url}")
        staying = [former for former, _ in authority.former_urls if former != url]
        if url != authority.url and len(staying) >= MOST_FORMER_URLS:
            detail = f"{name} has {len(staying)} old addresses; `set_url --forget` drops one"
            raise Refusal(Code.TOO_MANY, detail)
        wanted = "" if url == authority.url else url
        if wanted and (at_once or not authority.identifier):
            _switch(authority, url, actor, now)
        elif wanted != authority.next_url:
            detail, authority.next_url = audit.change(authority.next_url, wanted), wanted
            authority.save(update_fields=["next_url"])
            audit.record(name, actor, "next-url-set", name, detail, now)
    return authority


def complete_moves(now: int) -> dict[str, str]:
    """Publish each new URL at which its authority answers. Returns why each of the others waits."""
    waiting = {}
    for local in current_node().authorities():
        if not (url := local.record.next_url):
            continue
        if fault := _probe(local, url, now):
            waiting[local.name] = (
                f"{local.name}: an answer at its new URL, {url} ({fault}). "
                "A new port or IP address needs a restart of `secmace serve`"
            )
            continue
        with reconfigure(now):
            if (authority := _find(local.name)).next_url == url:
                _switch(authority, url, "node", now)
    return waiting


def forget(name: str, url: str, actor: str, now: int, *, at_once: bool = False) -> Authority:
    url = check_url(url)
    with reconfigure(now):
        authority = _find(name)
        former = dict(authority.former_urls)
        if url not in former:
            known = ", ".join(former) or "none"
            raise Refusal(Code.NOT_FOUND, f"{url} is no old address of {name}; it has: {known}")
        if not at_once and Now(now).earliest < (until := former[url] + _IN_USE_FOR):
            detail = f"vehicles may be using {url} until {show_time(until)}; wait, or add --now"
            raise Refusal(Code.CONFLICT, detail)
        authority.former_urls = [each for each in authority.former_urls if each[0] != url]
        authority.save(update_fields=["former_urls"])
        audit.record(name, actor, "url-forgotten", name, url, now)
    return authority


def _find(name: str) -> Authority:
    authority = Authority.objects.filter(name=name).first()
    if authority is None:
        raise Refusal(Code.NOT_FOUND, f"this node has no authority {name!r}")
    return authority


def _probe(local: LocalAuthority, url: str, now: int) -> str:
    """As a vehicle would connect, so this tries the name, the proxy and the TLS certificate."""
    issuers = local.entry.tls_issuers(now)
    try:
        answer = peers.transport.request("GET", f"{url}/v1/health/live", issuers=issuers)
    except SecmaceError as error:
        return str(error)
    return "" if answer.status == 200 else f"HTTP status {answer.status}"


def _switch(authority: Authority, url: str, actor: str, now: int) -> None:
    old = authority.url
    if authority.identifier:  # or nobody has learnt the old one
        others = [each for each in authority.former_urls if each[0] != url]
        authority.former_urls = [[old, Now(now).present], *others]
    authority.url, authority.next_url = url, ""
    authority.save(update_fields=["url", "next_url", "former_urls"])
    audit.record(authority.name, actor, "url-changed", authority.name, f"{old} to {url}", now)
