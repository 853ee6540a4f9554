"""Listening at an authority's URLs, of which it has several during and after a move."""

import logging
import socket
from contextlib import suppress

from authority.federation.public_address import place_of
from authority.models import Authority
from operations.server.listeners import bind
from vpki.errors import SecmaceError

log = logging.getLogger(__name__)


def bind_urls(authority: Authority) -> list[socket.socket]:
    """Its URL or its next one must be this machine's. The rest may have stayed with another."""
    bound: list[socket.socket] = []
    failures: dict[str, SecmaceError] = {}
    for url in authority.urls:
        try:
            if not any(_covers(each, url) for each in bound):
                bound.append(bind(*place_of(url)))
        except SecmaceError as error:
            failures[url] = error
    if failures.keys() >= {authority.url, authority.next_url or authority.url}:
        for each in bound:
            each.close()
        raise failures[authority.url]
    for url, failure in failures.items():
        log.warning("%s is not served at %s: %s", authority.name, url, failure)
    return bound


def _covers(listening: socket.socket, url: str) -> bool:
    """Two names often lead to one address."""
    with suppress(OSError):
        found = socket.getaddrinfo(*place_of(url), type=socket.SOCK_STREAM)
        return listening.getsockname() in [entry[-1] for entry in found]
    return False
