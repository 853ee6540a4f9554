"""What a described node still needs from the network."""

from authority.federation import introductions, moving, peers
from authority.node import current_node
from vpki.directory.entries import Listing
from vpki.x509.identity import Role


def ask_around(now: int) -> tuple[list[str], list[str]]:
    """Do now what the running node would soon do. Returns what changed, and what it waits for."""
    before = _facts()
    waiting = [*moving.complete_moves(now).values(), *introductions.meet_peers(now).values()]
    if _one_sided():
        peers.refresh_directory(now)
    return [fact for fact in _facts() if fact not in before], waiting + _one_sided()


def _facts() -> list[str]:
    hosts = current_node().hosts()
    return [f"{host.name} is now at {host.listing.url}." for host in hosts] + [
        f"{host.name} now trusts {peer.name}."
        for host in hosts
        for peer in host.directory.with_role(None)
        if host.listing.trusts(peer)
    ]


def _one_sided() -> list[str]:
    return [
        f"{host.name}: the trust of {peer.name}, whose node must name it in `trusts`"
        for host in current_node().hosts()
        for peer in host.directory.with_role(None)
        if host.listing.trusts(peer)
        and not peer.trusts(host.listing)
        and _needs_trust_back(host.listing, peer)
    ]


def _needs_trust_back(own: Listing, peer: Listing) -> bool:
    if own.role is Role.RA:
        return peer.role is not Role.RA and peer.domain == own.domain
    return {own.role, peer.role} == {Role.LTCA, Role.PCA}
