"""What a described node still needs from the network."""

from authority.federation import introductions, moving, peers
from authority.node import current_node
from vpki.directory.entries import VerifiedEntry
from vpki.x509.identity import Role


def ask_around(now: int) -> tuple[list[str], list[str]]:
    """Do now what the running node would soon do. Returns what changed, and what it waits for."""
    before = _facts()
    waiting = [*moving.complete_moves(now).values(), *introductions.meet_peers(now).values()]
    if _one_sided():
        peers.refresh_directory(now)
    return [fact for fact in _facts() if fact not in before], waiting + _one_sided()


def _facts() -> list[str]:
    authorities = current_node().authorities()
    return [f"{local.name} is now at {local.entry.url}." for local in authorities] + [
        f"{local.name} now trusts {peer.name}."
        for local in authorities
        for peer in local.directory.with_role(None)
        if local.entry.trusts(peer)
    ]


def _one_sided() -> list[str]:
    return [
        f"{local.name}: the trust of {peer.name}, whose node must name it in `trusts`"
        for local in current_node().authorities()
        for peer in local.directory.with_role(None)
        if local.entry.trusts(peer)
        and not peer.trusts(local.entry)
        and _needs_trust_back(local.entry, peer)
    ]


def _needs_trust_back(own: VerifiedEntry, peer: VerifiedEntry) -> bool:
    if own.role is Role.RA:
        return peer.role is not Role.RA and peer.domain == own.domain
    return {own.role, peer.role} == {Role.LTCA, Role.PCA}
