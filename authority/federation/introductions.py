"""Trust in peers that do not answer yet, so that nodes can be set up in any order."""

from collections.abc import Mapping
from contextlib import suppress

from authority import audit
from authority.federation import peers
from authority.federation.peer_trust import trust_peer
from authority.models import Authority
from authority.node import LocalAuthority, current_node
from authority.node.configuration import reconfigure
from vpki.directory.entries import VerifiedEntry
from vpki.errors import Code, Refusal, SecmaceError


def find_peer(local: LocalAuthority, name: str, url: str) -> VerifiedEntry:
    """From the node's directory. The root vouches for the name, and the peer signs the URL.

    Nobody watches when it is found, so both must fit: anyone on the way can answer at a URL.
    """
    named = [
        x for x in local.directory.with_role(None) if name in (x.name, x.id) and x.id != local.id
    ]
    found = [x for x in named if x.is_at(url)] if url else named
    found = [x for x in found if local.entry.trusts(x)] or found
    if len(found) > 1:
        ids = ", ".join(x.id for x in found)
        raise Refusal(Code.CONFLICT, f"several authorities are called {name}; use an id: {ids}")
    if not found:
        where = f"lists it at {named[0].url}, not {url}" if named else "does not list it"
        hint = "" if url else "; give its URL under [peers]"
        raise Refusal(Code.NOT_FOUND, f"the directory {where}{hint}")
    return found[0]


def await_peers(local: LocalAuthority, wanted: Mapping[str, str], actor: str, now: int) -> None:
    """In place of those that it awaited before. `wanted` has a URL, or "", for each name."""
    if wanted != local.record.awaited_peers:
        with reconfigure(now):
            Authority.objects.filter(pk=local.pk).update(awaited_peers=wanted)
            detail = ", ".join(f"{name} {url}".strip() for name, url in wanted.items()) or "none"
            audit.record(local.name, actor, "peers-awaited", local.name, detail, now)


def meet_peers(now: int) -> dict[str, str]:
    """Trust each awaited peer that can be found. Returns why each of the others cannot."""
    waiting = {}
    for local in current_node().authorities():
        for name, url in local.record.awaited_peers.items():
            try:
                _meet(local, name, url, now)
            except SecmaceError as error:
                waiting[f"{local.name} {name}"] = f"{local.name}: its peer {name} ({error})"
    return waiting


def _meet(local: LocalAuthority, name: str, url: str, now: int) -> None:
    peer = None
    with suppress(Refusal):
        peer = find_peer(current_node().authority(local.name), name, url)
    if peer is None:
        if url and name not in ((other := peers.learn_from(url, now)).name, other.id):
            raise Refusal(Code.CONFLICT, f"{other.name} answers at {url}")
        peer = find_peer(current_node().authority(local.name), name, url)
    with reconfigure(now):
        authority = Authority.objects.get(pk=local.pk)
        if authority.awaited_peers.pop(name, None) == url:  # still wanted
            authority.save(update_fields=["awaited_peers"])
            trust_peer(local, peer, "node", now)
