"""Whom an authority works with."""

from authority import audit
from authority.models import Authority, TrustedPeer
from authority.node import LocalAuthority
from authority.node.configuration import reconfigure
from vpki.directory.entries import VerifiedEntry
from vpki.errors import Code, Refusal
from vpki.x509.identity import Role

# What it means for an authority of the first role to trust one of the second.
MEANINGS = {
    (Role.LTCA, Role.LTCA): "exchanges its tickets, so its vehicles can roam here",
    (Role.LTCA, Role.PCA): "lists it as a PCA of the domain",
    (Role.LTCA, Role.RA): "answers its orders to resolve and evict",
    (Role.PCA, Role.LTCA): "accepts its tickets",
    (Role.PCA, Role.PCA): "accepts its pseudonyms from callers who ask for status",
    (Role.PCA, Role.RA): "answers its orders to resolve and revoke",
    (Role.RA, Role.LTCA): "reads the directory from it",
    (Role.RA, Role.PCA): "reads the directory from it",
    (Role.RA, Role.RA): "reads the directory from it",
}


def how_soon(local: LocalAuthority, peer: VerifiedEntry, *, give: bool) -> str:
    """Only an LTCA's trust in a PCA is acted on by others: it cannot see a ticket's target."""
    if (local.role, peer.role) != (Role.LTCA, Role.PCA):
        return "This takes effect at once."
    if give:
        return f"Vehicles learn of {peer.name} when they next read the directory, within an hour."
    return (
        f"The domain's vehicles learn of it with their next ticket, and visitors and units of "
        f"older releases within an hour. {peer.name} refuses the tickets of {local.name} within "
        "30 seconds, if it is honest and can reach this node. A ticket that a vehicle has for it "
        "and has not yet spent is lost."
    )


def trust_peer(local: LocalAuthority, peer: VerifiedEntry, actor: str, now: int) -> None:
    if peer.id == local.id:
        raise Refusal(Code.CONFLICT, f"{local.name} cannot be its own peer")
    with reconfigure(now):
        if TrustedPeer.objects.get_or_create(authority=local.record, peer=peer.id)[1]:
            audit.record(local.name, actor, "trust-given", peer.name, peer.id, now)


def withdraw_trust(local: LocalAuthority, peer: VerifiedEntry, actor: str, now: int) -> None:
    with reconfigure(now):
        own = Authority.objects.get(pk=local.pk)  # or the schedule would give it again
        own.awaited_peers = {
            k: v for k, v in own.awaited_peers.items() if k not in (peer.name, peer.id)
        }
        own.save(update_fields=["awaited_peers"])
        if TrustedPeer.objects.filter(authority=local.record, peer=peer.id).delete()[0]:
            audit.record(local.name, actor, "trust-withdrawn", peer.name, peer.id, now)


def require_pseudonym_for_status(
    local: LocalAuthority, required: bool, actor: str, now: int
) -> None:
    if local.role is not Role.PCA:
        raise Refusal(Code.POLICY, "only a PCA can ask its callers for a pseudonym")
    with reconfigure(now):
        Authority.objects.filter(pk=local.pk).update(status_needs_pseudonym=required)
        detail = "callers need a pseudonym" if required else "open to all"
        audit.record(local.name, actor, "status-access-changed", local.name, detail, now)
