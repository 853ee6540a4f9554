"""The directory between nodes. Entries are signed by their owners, so any node can pass them on."""

from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

from authority import clock
from authority.models import DirectoryEntry
from authority.node import Host, current_node
from authority.node.configuration import reconfigure, store_trust
from vpki.directory import DIRECTORY_LIFETIME, Directory, Envelope, read_directory
from vpki.directory.entries import Listing
from vpki.errors import SecmaceError
from vpki.protocol.calls import fetch_directory
from vpki.transport import HttpsTransport, Transport

# A peer that trickles must hold a sweep or a request for seconds, and not for an hour.
transport: Transport = HttpsTransport(slowest=250_000)


@lru_cache(maxsize=64)
def _signed(host: Host, issued: int) -> str:
    directory = host.directory
    envelope = Envelope(
        iss=host.id,
        issued=issued,
        expires=issued + DIRECTORY_LIFETIME,
        entries=tuple(listing.jws for listing in directory.listings.values()),
        cross_certificates=tuple(directory.trust.encoded_cross_certificates),
        root_crls=tuple(directory.trust.encoded_crls),
    )
    return host.sign(envelope, issued)


def signed_directory(host: Host, now: int) -> str:
    """The same for every caller within ten seconds."""
    return _signed(host, now - now % 10)


def learn_from(url: str, now: int) -> Listing:
    """Merge the directory at `url` into this node's. Returns the authority that serves it."""
    return _merge(fetch_directory(transport, url), now)


def learn_entry(token: str, authority_id: str, now: int) -> None:
    """If it is a newer one of that authority."""
    theirs = Directory(current_node().directory.trust, [token])
    if authority_id in theirs.listings:
        _store_news(theirs, now)


def refresh_directory(now: int) -> dict[str, str]:
    """Learn from every trusted peer on another node. Returns why each that failed did."""
    node = current_node()
    hosts = node.hosts()
    if not hosts:
        return {}
    wanted = {peer for host in hosts for peer in host.listing.entry.trusts}
    wanted -= node.own_listings.keys()
    # Revoked ones too: after a compromise, this is how a peer's new key becomes known.
    peers = [listing for listing in node.directory.listings.values() if listing.id in wanted]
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


def _merge(token: bytes, now: int) -> Listing:
    theirs, envelope = read_directory(token, current_node().directory.trust, now, clock.skew())
    _store_news(theirs, now)
    return theirs.get(envelope.iss)


def _store_news(theirs: Directory, now: int) -> None:
    if _news(theirs) is not None:
        with reconfigure(now, must_publish=False):
            if merged := _news(theirs):  # again, now that nobody else can write
                store_trust(merged.trust)
                for listing in merged.listings.values():
                    DirectoryEntry.objects.update_or_create(
                        pk=listing.id, defaults={"jws": listing.jws}
                    )


def _news(theirs: Directory) -> Directory | None:
    """Both directories as one, if that differs from this node's."""
    node = current_node()
    ours = node.directory
    own = node.own_listings  # nobody else is the source for these
    entries = [listing.jws for listing in ours.listings.values()]
    offered = [x.jws for x in theirs.listings.values() if x.id not in own and x.jws not in entries]
    trust = ours.trust.extended(theirs.trust.encoded_cross_certificates, theirs.trust.encoded_crls)
    same_trust = (trust.encoded_cross_certificates, trust.encoded_crls) == (
        ours.trust.encoded_cross_certificates,
        ours.trust.encoded_crls,
    )
    if same_trust and not offered:
        return None
    merged = Directory(trust, entries + offered)
    if same_trust and all(listing.jws in entries for listing in merged.listings.values()):
        return None
    return merged
