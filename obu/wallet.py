"""The pseudonyms that the vehicle holds, and signing under the current one."""

from collections.abc import Callable

from obu.keyring import Keyring
from obu.link import Clock
from obu.records import Held, Order, SpentTicket
from obu.store import Store
from vpki.errors import Code, Refusal
from vpki.formats.registry import FORMATS
from vpki.keys import jws
from vpki.period import show_time
from vpki.protocol.messages import UnderPseudonym


class Wallet:
    def __init__(self, store: Store, keyring: Keyring, clock: Clock) -> None:
        self._store, self._keyring, self._clock = store, keyring, clock
        self._latest = ""

    def held(self) -> list[Held]:
        return sorted(self._store.all(Held), key=lambda held: held.pseudonym.period)

    def at(self, time: float) -> Held | None:
        held = self._store.get(Held, self._latest)
        if held is None or time not in held.pseudonym.period:
            held = next((x for x in self._store.all(Held) if time in x.pseudonym.period), None)
            self._latest = held.id if held else ""
        return held

    def sign(self, payload: bytes, psid: int | None, attach: bool) -> bytes:
        time = self._clock()
        held = self._require(time)
        return FORMATS[held.pseudonym.format].sign_message(
            held.pseudonym, self._keyring.signer(held.key), payload, time, psid=psid, attach=attach
        )

    def sign_request(self, write: Callable[[bytes], UnderPseudonym], now: int) -> str:
        """`write` makes the request from the pseudonym that signs it."""
        held = self._require(now)
        return jws.sign(write(held.pseudonym.encoded), self._keyring.signer(held.key))

    def delete_expired(self) -> int:
        now = self._clock()
        held = [x for x in self._store.all(Held) if x.pseudonym.period.end <= now]
        orders = [order for order in self._store.all(Order) if order.period.end <= now]
        ended = [ticket for ticket in self._store.all(SpentTicket) if ticket.period.end <= now]
        # The last one says how far back the next may start. The others would only record trips.
        tickets = sorted(ended, key=lambda ticket: ticket.period.end)[:-1]
        if held or orders or tickets:
            keys = [x.key for x in held] + [key for order in orders for key in order.keys]
            self._keyring.discard(keys, drop=[*held, *orders, *tickets])
        self._keyring.sweep()
        return len(held)

    def _require(self, time: float) -> Held:
        held = self.at(time)
        if held is None:
            raise Refusal(Code.EXPIRED, f"no pseudonym is held for {show_time(int(time))}")
        return held
