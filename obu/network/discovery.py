"""Finding the authorities: the directory is fetched, verified, and kept until it expires."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

from msgspec.structs import replace

from obu.clocks import Pause
from obu.clocks.watermark import disagreement
from obu.network.link import Link
from obu.store import StorageError, Store
from obu.store.records import KnownDirectory, Record, Settings, TimeMark
from vpki.directory import DIRECTORY_LIFETIME, Directory, Envelope, read_directory
from vpki.directory.entries import VerifiedEntry
from vpki.directory.trust import Trust, load_root
from vpki.errors import BadAnswer, Code, Refusal, SecmaceError, Unreachable
from vpki.keys import jws
from vpki.period import CLOCK_SKEW

# Anyone can send a message that names an unknown issuer, so those cause few requests.
QUIET_SECONDS = 60
LONGEST_WAIT = 0.8
_DOUBT = "last unknown issuer"
_SOON = 0.3  # a command that verifies one message has ended by then
_SIGNED_EVERY = 10
_FALLBACKS = 5
_PEERS_LAG = 60  # by which a directory may be behind the entries of other nodes
# What a newer directory may cure: a new authority, key or policy, or a change of trust.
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


def in_background(work: Callable[[], None], delay: float) -> threading.Thread:
    thread = threading.Timer(delay, work)
    thread.daemon = True
    thread.start()
    return thread


class Discovery:
    def __init__(self, store: Store, settings: Settings, link: Link, cache: DirectoryCache) -> None:
        self._store, self._link, self._cache = store, link, cache
        self._root, self._url = settings.root, settings.url
        self._quiet, self._doubted = Pause(link.clocks), Pause(link.clocks)
        self._policy_asked: dict[str, Pause] = {}
        self._starting = threading.Lock()
        self._compared: tuple[int, Snapshot | None] = -1, None  # with this revision of the store
        self.failure: SecmaceError | None = None  # of the last fetch that nobody had to wait for

    def known(self, revision: int | None = None) -> Snapshot | None:
        """The newest at hand, however old. It makes no request."""
        revision = self._store.revision() if revision is None else revision
        snapshot, compared = self._cache.by_root.get(self._root), self._compared
        if compared[0] == revision and compared[1] is snapshot:
            return snapshot
        stored = self._store.get(KnownDirectory)
        if stored and (snapshot is None or stored.fetched > snapshot.record.fetched):
            trust = Trust(read_root(self._root), stored.cross_certificates, stored.root_crls)
            snapshot = Snapshot(stored, Directory(trust, stored.entries))
            self._cache.by_root[self._root] = snapshot
        elif snapshot and (stored is None or stored.fetched < snapshot.record.fetched):
            self._remember(snapshot.record)
        self._compared = revision, snapshot
        return snapshot

    def is_stale(self, snapshot: Snapshot) -> bool:
        record = snapshot.record
        return not record.issued - CLOCK_SKEW <= self._link.clock() < record.expires

    def current(self) -> Snapshot:
        snapshot = self.known()
        if snapshot is None or self.is_stale(snapshot):
            return self.refresh(snapshot, cached=True)
        return snapshot

    def at_hand(self) -> Snapshot:
        """For work that goes on offline."""
        return self.known() or self.refresh(None)

    def takes_bound(self, authority_id: str) -> bool:
        """Once it has, always: or a PCA could talk one unit into a ticket that frames it."""
        return authority_id in self.at_hand().record.binding

    def learn_policy(self, ltca: VerifiedEntry, until: int) -> bool:
        """Ask a foreign LTCA for a policy that it may have announced since. True if it has one.

        A bound ticket is worth little under another policy, and only that LTCA can be asked
        without the home LTCA learning of the trip.
        """
        old, asked = (
            self.at_hand(),
            self._policy_asked.setdefault(ltca.id, Pause(self._link.clocks)),
        )
        if until <= old.record.issued + DIRECTORY_LIFETIME - _PEERS_LAG or asked.left():
            return False
        try:
            theirs = _read(self._link.directory(ltca.url), old.directory.trust, self._link.now())[0]
        except (Refusal, BadAnswer, Unreachable):
            return False  # the exchange will say what is wrong
        asked.restart(QUIET_SECONDS)
        new, known = theirs.entries.get(ltca.id), old.directory.get(ltca.id).claims
        if (
            not new
            or new.claims.sequence <= known.sequence
            or new.claims.policies == known.policies
        ):
            return False
        entries = tuple(
            new.jws if x.id == new.id else x.jws for x in old.directory.entries.values()
        )
        record = replace(old.record, entries=entries, fetched=old.record.fetched + 0.001)
        self._cache.by_root[self._root] = Snapshot(record, Directory(old.directory.trust, entries))
        self._remember(record)
        return True

    def look_again(self) -> None:
        """For news that the unit waits for. It asks once a minute at most."""
        if self._may_ask(self._quiet):
            self._try_to_refresh(self.known())

    def refresh_soon(self, old: Snapshot) -> None:
        """The same, but nobody waits."""
        if not self._cache.lock.locked() and self._may_ask(self._quiet):
            in_background(lambda: self._try_to_refresh(old), _SOON)

    def doubt(self, old: Snapshot | None, *, wait: bool = True) -> Snapshot | None:
        """A newer one that may know an unknown issuer, if it comes within a moment."""
        last, now = self._store.get(TimeMark, _DOUBT), self._link.now()
        # The store speaks for other processes: each `secmace-obu verify` is a new one.
        if not (last and 0 <= now - last.time < QUIET_SECONDS) and self._may_ask(self._doubted):

            def ask() -> None:
                if old:
                    self._remember(TimeMark(_DOUBT, now))
                # A request that hangs must not gather a thread behind it each minute.
                if self._cache.lock.acquire(timeout=LONGEST_WAIT):
                    self._cache.lock.release()
                    self._try_to_refresh(old)

            in_background(ask, 0).join(LONGEST_WAIT if wait else 0)
        return self.known()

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

    def refresh(self, old: Snapshot | None, *, cached: bool = False) -> Snapshot:
        """With `cached`, any that is in date will do, and so one from an HTTP cache."""
        with self._cache.lock:
            snapshot = self.known()
            if snapshot is None or snapshot is old:  # or another thread has just done it
                snapshot = (self._fetch_public(old) if cached else None) or self._fetch(snapshot)
                self._link.watermark.witness(snapshot.record.issued, _SIGNED_EVERY)
                self._cache.by_root[self._root] = snapshot
                self._remember(snapshot.record)
            return snapshot

    def _may_ask(self, quiet: Pause) -> bool:
        if quiet.left():
            return False
        with self._starting:
            if quiet.left():
                return False
            quiet.restart(QUIET_SECONDS)
            return True

    def _try_to_refresh(self, old: Snapshot | None) -> None:
        self.failure = None
        try:
            self.refresh(old)
        except SecmaceError as error:
            self.failure = error

    def _remember(self, record: Record) -> None:
        with suppress(StorageError):  # a full disk must not stop verifying
            self._store.remember(record)

    def _fetch_public(self, old: Snapshot | None) -> Snapshot | None:
        entries = old.directory.with_role(None) if old else []
        own = next((entry for entry in entries if entry.is_at(self._url)), None)
        if own is None:
            return None
        new = self._link.public(
            own, "/v1/directory", lambda x: self._accept(x, old), Envelope.LIMIT
        )
        return None if new is None or self.is_stale(new) else new

    def _fetch(self, old: Snapshot | None) -> Snapshot:
        others = [entry.url for entry in old.directory.with_role(None)] if old else []
        failures: list[SecmaceError] = []
        for url in list(dict.fromkeys([self._url, *others]))[: 1 + _FALLBACKS]:
            try:
                return self._accept(self._link.directory(url), old)
            except (Refusal, BadAnswer, Unreachable) as error:
                failures.append(error)
        raise failures[0]

    def _accept(self, token: bytes, old: Snapshot | None) -> Snapshot:
        trust = old.directory.trust if old else Trust(read_root(self._root))
        now = self._link.now()
        directory, envelope = _read(token, trust, now)
        fetched = self._link.clock()
        if old:
            # One dated in the future was signed by a wrong clock, and bars nothing.
            later = envelope.issued < old.record.issued <= now + CLOCK_SKEW
            if envelope.iss == old.record.signer and later:
                raise Refusal(Code.STALE, "the directory is older than one seen before")
            directory = _with_newer_entries(directory, old.directory)
            fetched = max(fetched, old.record.fetched + 0.001)  # a clock may be set back
        record = KnownDirectory(
            "",
            fetched,
            envelope.iss,
            envelope.issued,
            min(envelope.expires, envelope.issued + DIRECTORY_LIFETIME),
            tuple(entry.jws for entry in directory.entries.values()),
            tuple(directory.trust.encoded_cross_certificates),
            tuple(directory.trust.encoded_crls),
            frozenset(x.id for x in directory.entries.values() if x.takes_bound_tickets).union(
                old.record.binding if old else ()
            ),
        )
        return Snapshot(record, directory)


def _read(token: bytes, trust: Trust, now: int) -> tuple[Directory, Envelope]:
    try:
        return read_directory(token, trust, now, CLOCK_SKEW)
    except Refusal as refusal:
        if refusal.code not in (Code.EXPIRED, Code.STALE, Code.CLOCK_SKEW):
            raise
        # If it was good when it was signed, only the time is at fault.
        issued = jws.read(token, Envelope).unverified.issued
        directory, envelope = read_directory(token, trust, issued, CLOCK_SKEW)
        if -CLOCK_SKEW <= now - issued < DIRECTORY_LIFETIME:
            raise
        detail = disagreement(now, f"{directory.get(envelope.iss).name}, by its directory,", issued)
        code = Code.STALE if issued < now else Code.CLOCK_SKEW
        raise Refusal(code, detail, server_time=issued) from refusal


def _with_newer_entries(new: Directory, old: Directory) -> Directory:
    """A server may lag behind another, but cannot take an authority back to an earlier entry."""
    newer = [
        known.jws
        for entry in new.entries.values()
        if (known := old.entries.get(entry.id)) and known.claims.sequence > entry.claims.sequence
    ]
    if not newer:
        return new
    return Directory(new.trust, [*newer, *(entry.jws for entry in new.entries.values())])
