"""The pseudonyms that the vehicle holds, and signing under the current one."""

from collections.abc import Callable
from contextlib import suppress

from msgspec.structs import replace

from obu.clocks import Clock, Watermark
from obu.clocks.watermark import show_clock
from obu.credentials.keyring import Keyring
from obu.credentials.starting_over import describe_expiry, describe_obstacles, describe_revoked
from obu.store import StorageError, Store
from obu.store.records import Held, Ltc, Obstacle, Order, SpentTicket, TimeMark
from vpki.errors import Code, Refusal
from vpki.formats.base import Pseudonym
from vpki.formats.registry import FORMATS
from vpki.its.headers import Extras
from vpki.its.regions import Location
from vpki.keys import jws
from vpki.period import CLOCK_SKEW, Period
from vpki.protocol.messages import UnderPseudonym


class Wallet:
    def __init__(self, store: Store, keyring: Keyring, clock: Clock, watermark: Watermark) -> None:
        self._store, self._keyring, self._clock, self._watermark = store, keyring, clock, watermark
        self._latest: tuple[int, Held | None] = 0, None  # with the store's revision then

    def held(self) -> list[Held]:
        """Those that are not known to be revoked."""
        usable = (held for held in self._store.all(Held) if not held.revoked)
        return sorted(usable, key=lambda held: held.pseudonym.period)

    def revoked(self) -> list[Period]:
        return [held.pseudonym.period for held in self._store.all(Held) if held.revoked]

    def give_up(self, is_revoked: Callable[[Pseudonym], bool]) -> None:
        """They stay until they end, to say why the vehicle has none."""
        now = self._clock()
        found = [x for x in self.held() if x.pseudonym.period.end > now and is_revoked(x.pseudonym)]
        if not found:
            return
        with suppress(StorageError), self._store.exclusive():
            left = (held for held in found if self._store.get(Held, held.id))
            self._store.remember(*(replace(held, revoked=True) for held in left))

    def at(self, time: float) -> Held | None:
        held = self._find(time)
        return None if held is None or held.revoked else held

    def peek(self, time: float) -> Held | None:
        """`at`, for another time than now: it leaves the current one at hand."""
        held = self._store.last_up_to(Held, int(time))
        return held if held and time in held.pseudonym.period and not held.revoked else None

    def _find(self, time: float) -> Held | None:
        (seen, held), revision = self._latest, self._store.revision()
        if held is None or seen != revision or time not in held.pseudonym.period:
            held = self._store.last_up_to(Held, int(time))
            held = held if held and time in held.pseudonym.period else None
            self._latest = revision, held
        return held

    def sign(
        self, payload: bytes, psid: int | None, attach: bool, location: Location | None
    ) -> bytes:
        time = self._clock()
        return self.sign_under(self.require(time), time, payload, psid, attach, location)

    def sign_under(
        self,
        held: Held,
        time: float,
        payload: bytes,
        psid: int | None,
        attach: bool,
        location: Location | None,
        extras: Extras | None = None,
    ) -> bytes:
        return FORMATS[held.pseudonym.format].sign_message(
            held.pseudonym,
            self._keyring.signer(held.key),
            payload,
            time,
            psid=psid,
            attach=attach,
            location=location,
            extras=extras,
        )

    def sign_request(self, write: Callable[[bytes], UnderPseudonym], now: int) -> str:
        """`write` makes the request from the pseudonym that signs it.

        That is the one for the request's time if it is held, or the change would show the clock.
        """
        held = self.at(now) or self.require(self._clock())
        return jws.sign(write(held.pseudonym.encoded), self._keyring.signer(held.key))

    def next_end(self) -> int | None:
        """When there is next something to erase."""
        ends = [held.pseudonym.period.end for held in self._store.all(Held)]
        return min(ends + [order.period.end for order in self._store.all(Order)], default=None)

    def delete_expired(self) -> int:
        now = self._watermark.now()
        held = [x for x in self._store.all(Held) if x.pseudonym.period.end <= now]
        orders = [order for order in self._store.all(Order) if order.period.end <= now]
        ended = [ticket for ticket in self._store.all(SpentTicket) if ticket.period.end <= now]
        # The last one says how far back the next may start. The others would only record trips.
        tickets = sorted(ended, key=lambda ticket: ticket.period.end)[:-1]
        obstacles = [x for x in self._store.all(Obstacle) if x.period.end <= now]
        stored, watermark = self._store.get(TimeMark), self._watermark.record()
        gone_back = stored and stored.time > watermark.time + CLOCK_SKEW
        self._latest = 0, None  # it has a key
        if held or orders or tickets or obstacles or gone_back:
            keys = [x.key for x in held] + [key for order in orders for key in order.all_keys]
            self._keyring.discard(keys, watermark, drop=[*held, *orders, *tickets, *obstacles])
        self._keyring.sweep()
        return len(held)

    def require(self, time: float) -> Held:
        held = self._find(time)
        if held is None:
            cause = self._watermark.doubt() or self._why_none(time)
            raise Refusal(Code.EXPIRED, f"no pseudonym is held for {show_clock(time)}: {cause}")
        if held.revoked:
            raise Refusal(Code.REVOKED, describe_revoked(max(self.revoked()).end))
        return held

    def _why_none(self, time: float) -> str:
        obstacles = self._store.all(Obstacle)
        if any(time in obstacle.period for obstacle in obstacles):
            return describe_obstacles(obstacles, int(time))
        for ltc in self._store.all(Ltc):
            if ltc.current and ltc.period.end <= time:
                return f"by this unit's clock, {describe_expiry(ltc.period.end)}"
        return "that is the time by this unit's clock"
