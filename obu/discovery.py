"""Finding the authorities: the directory is fetched, verified, and kept until it expires."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

from obu.link import Link
from obu.records import KnownDirectory, Settings
from obu.store import Store
from vpki.directory import DIRECTORY_LIFETIME, Directory, read_directory
from vpki.directory.trust import Trust, load_root
from vpki.errors import BadAnswer, Code, Refusal, SecmaceError, Unreachable
from vpki.period import CLOCK_SKEW

# Anyone can send a message that names an unknown issuer, so those cause few requests.
QUIET_SECONDS = 60
_FALLBACKS = 5
# What a newer directory may cure: a new authority, key or policy.
_OUTDATED = (Code.UNTRUSTED, Code.NOT_FOUND, Code.POLICY)

T = TypeVar("T")

read_root = lru_cache(maxsize=8)(load_root)


@dataclass(frozen=True, slots=True)
class Snapshot:
    record: KnownDirectory
    directory: Directory


class DirectoryCache:
    """Lets the units of one process fetch and verify the directory once between them."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.by_root: dict[bytes, Snapshot] = {}


class Discovery:
    def __init__(self, store: Store, settings: Settings, link: Link, cache: DirectoryCache) -> None:
        self._store, self._link, self._cache = store, link, cache
        self._root, self._url = settings.root, settings.url
        self._quiet_until = 0.0

    def known(self) -> Snapshot | None:
        """The newest at hand, however old. It makes no request."""
        snapshot, stored = self._cache.by_root.get(self._root), self._store.get(KnownDirectory)
        if stored and (snapshot is None or stored.fetched > snapshot.record.fetched):
            trust = Trust(read_root(self._root), stored.cross_certificates, stored.root_crls)
            snapshot = Snapshot(stored, Directory(trust, stored.entries))
            self._cache.by_root[self._root] = snapshot
        elif snapshot and (stored is None or stored.fetched < snapshot.record.fetched):
            self._store.commit(snapshot.record)
        return snapshot

    def is_stale(self, snapshot: Snapshot) -> bool:
        return snapshot.record.expires <= self._link.now()

    def current(self) -> Snapshot:
        snapshot = self.known()
        return self.refresh(snapshot) if snapshot is None or self.is_stale(snapshot) else snapshot

    def at_hand(self, *, doubted: bool = False) -> Snapshot:
        """For work that goes on offline: a newer one if one is due and can be had."""
        snapshot = self.known()
        if snapshot is None:
            return self.refresh(None)
        now = self._link.clock()
        if (doubted or self.is_stale(snapshot)) and now >= self._quiet_until:
            self._quiet_until = now + QUIET_SECONDS
            with suppress(SecmaceError):
                return self.refresh(snapshot)
        return snapshot

    def using(self, work: Callable[[Directory], T]) -> T:
        """Do `work`, and once more if it fails where the directory has changed meanwhile."""
        old = new = self.current()
        try:
            return work(old.directory)
        except (Refusal, BadAnswer) as error:
            if isinstance(error, BadAnswer) or error.code in _OUTDATED:
                with suppress(SecmaceError):
                    new = self.refresh(old)
            if set(new.record.entries) == set(old.record.entries):
                raise
        return work(new.directory)

    def refresh(self, old: Snapshot | None) -> Snapshot:
        with self._cache.lock:
            snapshot = self.known()
            if snapshot is None or snapshot is old:  # or another thread has just done it
                snapshot = self._fetch(snapshot)
                self._store.commit(snapshot.record)
                self._cache.by_root[self._root] = snapshot
            return snapshot

    def _fetch(self, old: Snapshot | None) -> Snapshot:
        others = [listing.url for listing in old.directory.with_role(None)] if old else []
        failures: list[SecmaceError] = []
        for url in list(dict.fromkeys([self._url, *others]))[: 1 + _FALLBACKS]:
            try:
                return self._accept(self._link.directory(url), old)
            except (Refusal, BadAnswer, Unreachable) as error:
                failures.append(error)
        raise failures[0]

    def _accept(self, token: bytes, old: Snapshot | None) -> Snapshot:
        trust = old.directory.trust if old else Trust(read_root(self._root))
        directory, envelope = read_directory(token, trust, self._link.now(), CLOCK_SKEW)
        fetched = self._link.clock()
        if old:
            if envelope.iss == old.record.signer and envelope.issued < old.record.issued:
                raise Refusal(Code.STALE, "the directory is older than one seen before")
            directory = _with_newer_entries(directory, old.directory)
            fetched = max(fetched, old.record.fetched + 0.001)  # a clock may be set back
        record = KnownDirectory(
            "",
            fetched,
            envelope.iss,
            envelope.issued,
            min(envelope.expires, envelope.issued + DIRECTORY_LIFETIME),
            tuple(listing.jws for listing in directory.listings.values()),
            tuple(directory.trust.encoded_cross_certificates),
            tuple(directory.trust.encoded_crls),
        )
        return Snapshot(record, directory)


def _with_newer_entries(new: Directory, old: Directory) -> Directory:
    """A server may lag behind another, but cannot take an authority back to an earlier entry."""
    newer = [
        known.jws
        for listing in new.listings.values()
        if (known := old.listings.get(listing.id)) and known.entry.sequence > listing.entry.sequence
    ]
    if not newer:
        return new
    return Directory(new.trust, [*newer, *(listing.jws for listing in new.listings.values())])
