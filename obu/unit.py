"""The on-board unit as its callers see it."""

import threading
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, Self

from msgspec.structs import replace

from obu.clocks import Clock, Clocks, Watermark
from obu.credentials.enrolment import Enrolment
from obu.credentials.export import export
from obu.credentials.keyring import Keyring, new_settings
from obu.credentials.wallet import Wallet
from obu.network.discovery import DirectoryCache, Discovery, read_root
from obu.network.link import Link, directory_url
from obu.network.outages import Outages
from obu.reception import MAX_AGE, Reception, Reports, VerifiedMessage
from obu.reception.other_roots import OtherRoots
from obu.revocation import CrlState, Revocation, StatusChecks
from obu.revocation.own_tickets import give_up_revoked
from obu.revocation.updating import is_lost_key
from obu.service.radio import Radio
from obu.service.server import serving
from obu.store import FileStore, Store
from obu.store.records import KnownDirectory, Ltc, PendingEnrolment, Settings
from obu.summary import summarise
from obu.supply import FetchOptions, Ordering, Supply
from obu.supply.orders import Orders
from obu.supply.stock import DEFAULT_STOCK, Stock
from obu.upkeep import Upkeep, keep_trust
from vpki.directory import Directory
from vpki.errors import Code, Refusal, SecmaceError
from vpki.formats.base import Pseudonym
from vpki.its.regions import Circle, Location
from vpki.keys import Signer
from vpki.kinds.presets import kind_name
from vpki.ocsp import Status
from vpki.period import CLOCK_SKEW, LAST_SECOND, Period
from vpki.policy import Refill
from vpki.transport import HttpsTransport, Transport
from vpki.x509.certificates import to_der


class Obu:
    """One vehicle. Make it with `create` or `open`. Threads may share it, and processes its home.

    Every failure is a `SecmaceError`, after which the same call may safely be made again.
    """

    def __init__(
        self, store: Store, link: Link, passphrase: str | None, cache: DirectoryCache | None
    ) -> None:
        settings = store.get(Settings)
        if settings is None:
            raise SecmaceError("this unit was never set up; `secmace-obu enrol` does that")
        self._store, self._link, self._url = store, link, settings.url
        self._keyring = keyring = Keyring(store, settings, passphrase)
        self._discovery = discovery = Discovery(store, settings, link, cache or DirectoryCache())
        self._enrolment = enrolment = Enrolment(store, keyring, link, discovery)
        outages = Outages(store, link)
        orders = Orders(store, keyring, link, discovery, enrolment, outages)
        self._ordering = Ordering(store, link, discovery, enrolment, orders, outages)
        self._supply = Supply(store, link, discovery, enrolment, orders, self._ordering)
        self._wallet = wallet = Wallet(store, keyring, link.clock, link.watermark)
        self._revocation = Revocation(store, link, discovery, wallet)
        self.trust = OtherRoots(store, link.clock, link.transport)
        self._reception = Reception(store, link, discovery, self._revocation, self.trust)
        self._reports = Reports(store, link, discovery, wallet, self.trust)

    @classmethod
    def create(
        cls,
        home: Path | None,
        root: bytes,
        url: str,
        *,
        transport: Transport | None = None,
        clock: Clock = time.time,
        monotonic: Clock = time.monotonic,
        passphrase: str | None = None,
        token: str | None = None,
        directory_cache: DirectoryCache | None = None,
    ) -> Self:
        """A unit that trusts `root` and finds the directory at `url`. It makes no request yet.

        Without a `home` it lives in memory. With `token`, a PKCS#11 URI, its keys are made in
        that token and `passphrase` is the PIN. A home that is not yet enrolled may be made again.
        """
        url = directory_url(url)
        settings = new_settings(to_der(read_root(root)), url, passphrase, token)
        store = Store() if home is None else FileStore(Path(home), create=True)
        try:
            with store.exclusive():
                if store.all(Ltc):
                    raise Refusal(Code.CONFLICT, f"{home} already holds an enrolled vehicle")
                earlier = store.get(Settings)
                if earlier and store.all(PendingEnrolment):  # its key may have been certified
                    if (earlier.token, bool(earlier.salt)) != (settings.token, bool(settings.salt)):
                        detail = f"an enrolment in {home} is unfinished, with keys kept another way"
                        raise Refusal(Code.CONFLICT, detail)
                    settings = replace(earlier, root=settings.root, url=url)
                store.commit(settings, drop=store.all(KnownDirectory))
            link = _link(store, transport, Clocks(clock, monotonic))
            return cls(store, link, passphrase, directory_cache)
        except BaseException:
            store.close()
            raise

    @classmethod
    def open(
        cls,
        home: Path,
        *,
        transport: Transport | None = None,
        clock: Clock = time.time,
        monotonic: Clock = time.monotonic,
        passphrase: str | None = None,
    ) -> Self:
        """The passphrase is needed only by calls that use a private key."""
        store = FileStore(Path(home))
        try:
            return cls(store, _link(store, transport, Clocks(clock, monotonic)), passphrase, None)
        except BaseException:
            store.close()
            raise

    def close(self) -> None:
        self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def directory(self) -> Directory:
        """Verified and in date."""
        return self._discovery.current().directory

    def enrol(self, token: str, *, domain: str | None = None) -> None:
        """At the LTCA of `domain`; by default the one at this unit's URL."""
        with self._store.exclusive():
            earlier = self._enrolment.find()
            self._enrolment.enrol(token, self._url, domain)
            if earlier and earlier != self._enrolment.find() and self._wallet.next_end():
                # It may have been evicted. If this fails, `run` or `update_crls` finds out.
                parts = self._store, self._link, self._keyring, self._wallet
                with suppress(SecmaceError):
                    give_up_revoked(earlier.ltca, self.directory(), *parts)
                with suppress(SecmaceError):
                    self._revocation.update(pieces=True)

    def renew(self) -> None:
        """Get a new LTC, for a new key."""
        with self._store.exclusive():
            self._enrolment.renew()

    @property
    def ltc(self) -> bytes:
        """DER."""
        return self._enrolment.require().certificate

    @property
    def vehicle_id(self) -> str:
        return self._enrolment.require().vehicle

    def fetch(
        self,
        period: Period,
        *,
        domain: str | None = None,
        pca: str | None = None,
        lifetime: int | None = None,
        pad: int = 0,
        spread: float = 0,
        kind: str | None = None,
    ) -> list[Pseudonym]:
        """Cover what is not yet held of `period`, and return the pseudonyms that this added.

        With `spread`, each ticket is spent at a random moment within that many seconds, and the
        call lasts about as long. Without it, the PCA can link them by their order.
        `pad` widens each P1 or P2 ticket by that many seconds, split at random between its ends.
        Where a part cannot be had, the rest is fetched and `Uncovered` names the part.
        The pseudonyms are of the station's own kind, unless `kind` is "ordinary". Where a foreign
        domain does not serve that kind they are ordinary too, and the logger `obu` gets a warning.
        """
        options = FetchOptions(domain, pca, lifetime, pad, kind and kind_name(kind))
        return self._supply.fetch(period, options, spread)

    def acquire(
        self,
        refill: Refill,
        *,
        pca: str | None = None,
        keys: Sequence[Signer] | None = None,
        skew: int = CLOCK_SKEW,
    ) -> list[Pseudonym]:
        """One home ticket and its pseudonyms, as `refill` says, with one of `keys` in each slot.

        If an earlier call for the same ticket failed, this finishes it, with its PCA and keys.
        `skew` is the clock skew that the PCA allows, by which `refill` is checked beforehand.
        """
        with self._store.exclusive():
            return self._supply.acquire(refill, pca, keys, skew)

    def pseudonyms(self) -> list[Pseudonym]:
        """All that are held and not known to be revoked, in order of time."""
        return [held.pseudonym for held in self._wallet.held()]

    def current(self) -> Pseudonym | None:
        held = self._wallet.at(self._link.clock())
        return held.pseudonym if held else None

    def region(self) -> Circle | None:
        """Of the current certificate, if this is a roadside station."""
        held = self._wallet.at(self._link.clock())
        return held.region if held else None

    def status(self) -> dict[str, Any]:
        """What the unit holds, fit for JSON. It makes no request."""
        ltc = self._enrolment.find()
        return summarise(self._store, self._link, ltc, self._discovery, self._revocation)

    def sign(
        self,
        payload: bytes,
        *,
        psid: int | None = None,
        attach: bool = True,
        location: Location | Sequence[float] | None = None,
    ) -> bytes:
        """Under the current pseudonym. Without `attach`, the message names it by its digest.

        `location` is IEEE 1609.2's: latitude and longitude in degrees, and perhaps metres.
        """
        if not (location is None or isinstance(location, Location)):
            if len(location) not in (2, 3):
                detail = "a location is a latitude, a longitude and perhaps an elevation"
                raise Refusal(Code.MALFORMED, detail)
            location = Location(*location)
        return self._wallet.sign(payload, psid, attach, location)

    def verify(
        self, message: bytes, *, max_age: float = MAX_AGE, signer: bytes | None = None
    ) -> VerifiedMessage:
        """Raise a `Refusal` whose code says which check failed.

        A message that names its pseudonym by digest needs an earlier one that carried it, or
        that pseudonym as `signer`.
        """
        return self._reception.verify(message, max_age, signer)

    def update_crls(self, *, pieces: bool = False, partial: bool = False) -> list[CrlState]:
        """From every PCA: its whole CRLs, or only its `pieces` for now and the next hour.

        If one fails, the others are still updated before this raises. With `partial`, or when a
        PCA has lost a key, the failure is only the `error` of that key's state.
        """
        states, failures = self._revocation.update(pieces=pieces)
        for failure in failures:
            if not (partial or is_lost_key(failure)):
                raise failure
        return states

    def check_status(self, pseudonyms: Sequence[Pseudonym]) -> list[Status]:
        """Ask their PCAs by OCSP. A PCA can link the pseudonyms that are asked about together."""
        return StatusChecks(self._link, self._discovery, self._wallet).ask(pseudonyms)

    def report(self, message: bytes, reason: str = "", ra: str | None = None) -> str:
        """Report another vehicle's message under the current pseudonym. Returns the RA's name.

        If it cannot be sent now, this raises, and `run` or the next report sends it later.
        """
        return self._reports.report(message, reason, ra)

    def export(self, folder: Path) -> list[Path]:
        """Write the unexpired pseudonyms with keys and chains. Returns the pseudonyms' files."""
        now = self._link.now()
        holdings = [held for held in self._wallet.held() if held.pseudonym.period.end > now]
        return export(Path(folder), holdings, self._keyring, self._discovery.at_hand().directory)

    def delete_expired(self) -> int:
        """Erase the pseudonyms that have ended, and their keys. Returns how many there were.

        The clock alone erases nothing: this asks an authority for the time if it has to.
        """
        now, end = self._link.clock(), self._wallet.next_end()
        if end is not None and end <= now and self._link.watermark.now() < now:
            with suppress(SecmaceError):
                self._discovery.refresh(self._discovery.known())
        with self._store.exclusive():
            count = self._wallet.delete_expired()
            self._enrolment.delete_unused()
        return count

    def run(
        self,
        stop: threading.Event,
        *,
        domain: str | None = None,
        pca: str | None = None,
        stock: float = DEFAULT_STOCK,
        kind: str | None = None,
        update_trust: bool = False,
    ) -> None:
        """Keep the vehicle supplied `stock` seconds ahead, as far as the policy allows.

        With `update_trust`, it also asks other PKIs for their lists. It returns once `stop` is
        set. Failures go to the logger `obu`.
        """
        if not stock >= 0:
            raise Refusal(Code.MALFORMED, "the stock must be a number of seconds, not negative")
        self._keyring.signer(self._enrolment.require().key)  # a wrong passphrase never heals
        options = FetchOptions(domain, pca, kind=kind and kind_name(kind))
        try:
            self._ordering.route(options)
        except SecmaceError as error:
            # A wrong name ends the run. Being out of reach does not.
            if isinstance(error, Refusal) and error.code in (Code.NOT_FOUND, Code.CONFLICT):
                raise
        if update_trust:  # apart, so that no stranger's server delays a pseudonym
            threading.Thread(target=keep_trust, args=[self.trust, stop], daemon=True).start()
        self._upkeep(options, int(min(stock, LAST_SECOND))).run(stop)

    def serving(self, socket: Path) -> AbstractContextManager[None]:
        """Within it, local programs can sign and verify through this Unix socket."""
        return serving(Radio(self._wallet, self._reception, self._link.clocks), Path(socket))

    def _upkeep(self, options: FetchOptions, seconds: int) -> Upkeep:
        shared = self._store, self._link, self._discovery
        stock = Stock(*shared, self._ordering, options, seconds)
        return Upkeep(
            *shared, self._enrolment, stock, self._wallet, self._revocation, self._reports
        )


def _link(store: Store, transport: Transport | None, clocks: Clocks) -> Link:
    return Link(transport or HttpsTransport(), clocks, Watermark(store, clocks), store)
