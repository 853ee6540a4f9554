"""A record of all that passed between the vehicles and the authorities."""

import random
import threading
import time
from collections import Counter
from typing import Any, NamedTuple

from vpki.encoding import wire
from vpki.errors import Unreachable
from vpki.keys import jws
from vpki.protocol.messages import LtcAnswer, PseudonymAnswer, PseudonymRequest, TicketAnswer
from vpki.protocol.tickets import Ticket
from vpki.transport import HttpsTransport, Response

LOST = 0.02
SILENCE = 15  # a server has 8 s to answer or refuse


class Delivery(NamedTuple):
    vehicle: str
    ticket: str
    claims: Ticket
    rnd: bytes  # which opens the ticket's target
    pseudonyms: tuple[bytes, ...]
    at: float  # monotonic


class Record:
    def __init__(self) -> None:
        self.deliveries: list[Delivery] = []
        self.tickets: list[TicketAnswer] = []
        self.ltcs: dict[bytes, str] = {}  # each with its vehicle
        self.enrolment_tokens: dict[str, str] = {}  # by the vehicle
        self.sent: list[tuple[str, bytes]] = []  # to which URL, and all that the request showed
        self.tally = Counter[str]()
        self._lock = threading.Lock()

    def count(self, name: str, amount: int = 1) -> None:
        with self._lock:
            self.tally[name] += amount


class Tap(HttpsTransport):
    """Notes what an authority sent, even if it then loses the answer, as it does by `chance`."""

    def __init__(self, record: Record, vehicle: str, chance: random.Random | None = None) -> None:
        super().__init__(SILENCE)
        self._record, self._vehicle, self._chance = record, vehicle, chance
        self.last_spend: PseudonymRequest | None = None
        self.loses_next: set[str] = set()  # routes whose next answer is lost for certain

    def request(self, method: str, url: str, **options: Any) -> Response:
        began, record, body = time.monotonic(), self._record, options.get("body", b"")
        shown = identity.certificate if (identity := options.get("identity")) else b""
        record.sent.append((url, b" ".join([str(options.get("headers")).encode(), body, shown])))
        try:
            answer = super().request(method, url, **options)
        finally:
            record.count("requests")
            record.count("unanswered", time.monotonic() - began >= SILENCE)
        if method == "POST" and answer.status == 200:
            self._note(route := url.rpartition("/")[2], body, answer.body)
            if route in self.loses_next or (self._chance and self._chance.random() < LOST):
                self.loses_next.discard(route)
                record.count("answers_lost")
                raise Unreachable("the answer was lost")
        return answer

    def _note(self, route: str, request: bytes, answer: bytes) -> None:
        if route == "tickets":
            self._record.tickets.append(wire.decode(answer, TicketAnswer, "the answer"))
        elif route in ("enrolments", "renewals"):
            self._record.ltcs[wire.decode(answer, LtcAnswer, "the answer").ltc] = self._vehicle
        elif route == "pseudonyms":
            asked = self.last_spend = wire.decode(request, PseudonymRequest, "the request")
            issued = wire.decode(answer, PseudonymAnswer, "the answer").pseudonyms
            ticket = asked.ticket, jws.read(asked.ticket, Ticket).unverified, asked.rnd
            got = tuple(each.certificate for each in issued)
            self._record.deliveries.append(Delivery(self._vehicle, *ticket, got, time.monotonic()))
