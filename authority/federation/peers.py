"""The directory between nodes. Entries are signed by their owners, so any node can pass them on."""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

from authority import audit, clock
from authority.models import DirectoryEntry, PeerCopy
from authority.node import LocalAuthority, current_node
from authority.node.configuration import new_roots, reconfigure, store_trust
from vpki.directory import DIRECTORY_LIFETIME, Directory, Envelope, read_directory
from vpki.directory.entries import VerifiedEntry
from vpki.errors import SecmaceError
from vpki.protocol.calls import fetch_directory
from vpki.protocol.copies import CHECK_IN
from vpki.transport import HttpsTransport, Transport

_ENTRY = "/v1/directory"
# A peer that trickles must hold a periodic task or a request for seconds, and not for an hour.
transport: Transport = HttpsTransport(slowest=250_000)
# While a station waits: well within the server's deadline, so that it still learns the cause.
prompt_transport: Transport = HttpsTransport(timeout=5, slowest=math.inf)


@lru_cache(maxsize=64)
def _signed(local: LocalAuthority, issued: int) -> str:
    directory = local.directory
    envelope = Envelope(
        iss=local.id,
        issued=issued,
        expires=issued + DIRECTORY_LIFETIME,
        entries=tuple(entry.jws for entry in directory.entries.values()),
        cross_certificates=tuple(directory.trust.encoded_cross_certificates),
        root_crls=tuple(directory.trust.encoded_crls),
    )
    return local.sign(envelope, issued)


def signed_directory(local: LocalAuthority, now: int) -> str:
    """The same for every caller within ten seconds."""
    return _signed(local, now - now % 10)


def learn_from(url: str, now: int) -> VerifiedEntry:
    """Merge the directory at `url` into this node's. Returns the authority that serves it."""
    return _merge(fetch_directory(transport, url), now)


def learn_entry(token: str, authority_id: str, now: int) -> None:
    """If it is a newer one of that authority."""
    theirs = Directory(current_node().directory.trust, [token])
    if authority_id in theirs.entries:
        _store_news(theirs, now)


def refresh_directory(now: int) -> dict[str, str]:
    """Learn from every trusted peer on another node. Returns why each that failed did."""
    node = current_node()
    authorities = node.authorities()
    if not authorities:
        return {}
    wanted = {peer for local in authorities for peer in local.entry.claims.peers}
    wanted -= node.own_entries.keys()
    # Revoked ones too: after a compromise, this is how a peer's new key becomes known.
    peers = [entry for entry in node.directory.entries.values() if entry.id in wanted]
    failures = {}
    with ThreadPoolExecutor(8) as pool:
        fetches = [pool.submit(fetch_directory, transport, peer.url) for peer in peers]
        for peer, fetch in zip(peers, fetches, strict=True):
            try:
                _merge(fetch.result(), now)
            except SecmaceError as error:
                if not peer.revoked:
                    failures[peer.id] = f"{peer.name}: {error}"
    return failures


def _merge(token: bytes, now: int) -> VerifiedEntry:
    theirs, envelope = read_directory(token, current_node().directory.trust, now, clock.skew())
    _store_news(theirs, now)
    return theirs.get(envelope.iss)


def _store_news(theirs: Directory, now: int) -> None:
    if _news(theirs) is not None:
        with reconfigure(now, must_publish=False) as state:
            if merged := _news(theirs):  # again, now that nobody else can write
                for line in new_roots(current_node().directory.trust, merged.trust):
                    audit.record("", "scheduler", "installed", "", f"{line}, from a peer", now)
                store_trust(state, merged.trust)
                for entry in merged.entries.values():
                    _keep_displaced(current_node().directory.entries.get(entry.id), entry)
                    DirectoryEntry.objects.update_or_create(
                        pk=entry.id, defaults={"jws": entry.jws}
                    )


def _keep_displaced(old: VerifiedEntry | None, new: VerifiedEntry) -> None:
    """A peer that has gone back in time sends a new entry before it asks for the one it lost."""
    if old and old.jws != new.jws and PeerCopy.objects.filter(peer=old.id, path=CHECK_IN).exists():
        fields = {"version": str(old.claims.sequence), "document": old.jws.encode()}
        losses = str(len(old.claims.lost_records))  # so that its next entries do not displace it
        PeerCopy.objects.update_or_create(peer=old.id, path=_ENTRY, epoch=losses, defaults=fields)


def _news(theirs: Directory) -> Directory | None:
    """Both directories as one, if that differs from this node's."""
    node = current_node()
    ours = node.directory
    own = node.own_entries  # nobody else is the source for these
    entries = [entry.jws for entry in ours.entries.values()]
    offered = [x.jws for x in theirs.entries.values() if x.id not in own and x.jws not in entries]
    trust = ours.trust.extended(theirs.trust.encoded_cross_certificates, theirs.trust.encoded_crls)
    same_trust = (trust.encoded_cross_certificates, trust.encoded_crls) == (
        ours.trust.encoded_cross_certificates,
        ours.trust.encoded_crls,
    )
    if same_trust and not offered:
        return None
    merged = Directory(trust, entries + offered)
    if same_trust and all(entry.jws in entries for entry in merged.entries.values()):
        return None
    return merged
