"""Protocol 1: getting orders their home tickets, one or many in a call."""

from collections.abc import Sequence
from contextlib import AbstractContextManager

from obu.credentials.enrolment import Enrolment
from obu.credentials.keyring import Keyring
from obu.credentials.starting_over import is_revoked_ticket
from obu.network.answers import check_ticket
from obu.network.discovery import Discovery
from obu.network.link import Link, judging
from obu.network.outages import Outages, is_distrusted
from obu.store import Store
from obu.store.binding import hidden_target
from obu.store.records import Ltc, Obstacle, Order
from vpki.directory import Directory
from vpki.errors import BadAnswer, Code, Refusal, SecmaceError
from vpki.problems import error_of
from vpki.protocol.messages import (
    KIND_HEADER,
    POLICY_HEADER,
    BatchAnswer,
    IssuedTicket,
    TicketAnswer,
    TicketBatch,
    TicketRequest,
    new_nonce,
    policy_tag,
)
from vpki.x509.identity import Role

# The LTCA would have repeated the ticket if it had ever issued it.
_NEVER_ISSUED = (Code.OVERLAP, Code.POLICY, Code.OUTLIVES_ISSUER, Code.WRONG_KIND)
_LTC_REFUSED = (Code.REVOKED, Code.EXPIRED, Code.UNTRUSTED, Code.NOT_PERMITTED, Code.SUSPENDED)


class Tickets:
    """An order is stored before its request leaves, and given up if it can never get a ticket."""

    def __init__(
        self,
        store: Store,
        keyring: Keyring,
        link: Link,
        discovery: Discovery,
        enrolment: Enrolment,
        outages: Outages,
    ) -> None:
        self._store, self._keyring, self._link = store, keyring, link
        self._discovery, self._enrolment, self._outages = discovery, enrolment, outages

    def get(self, order: Order, *, new: bool = False) -> Order:
        """The caller stores the result, if it cannot spend it."""
        ltc, saved = self._ltc_of(order), not new

        def save() -> None:
            nonlocal saved
            if not saved:
                self._keyring.save(order, order.all_keys)
                saved = True

        def write(nonce: int, now: int) -> TicketRequest:
            save()  # here, so that the disk works while the LTCA shakes hands
            return _request(order, ltc, nonce, now)

        def ask(directory: Directory) -> Order:
            ltca = directory.get(order.issuer, Role.LTCA)
            self._require_target([order], directory)
            try:
                headers = _headers(order)
                answer = self._enrolment.ask(ltc, ltca, "/v1/tickets", write, TicketAnswer, headers)
            finally:
                save()  # also with no network, so that the next attempt uses these keys
            return check_ticket(order, answer, ltc.certificate, directory)

        self._require_certified([order])
        try:
            with self._watching(order):
                issued = self._discovery.using(ask)
        except Refusal as refusal:
            self._refused([order], ltc, refusal, new)
            raise
        if order.is_own_kind and new:
            self._enrolment.note_kind(order.kind)
        return issued

    def get_many(self, orders: Sequence[Order]) -> list[tuple[Order, SecmaceError]]:
        """Of one LTC, kind, policy and target. Stores those that get a ticket, returns the rest."""
        ltc, first = self._ltc_of(orders[0]), orders[0]
        new = [order for order in orders if self._store.get(Order, order.id) is None]

        def write(nonce: int, now: int) -> TicketBatch:
            requests = (_request(order, ltc, new_nonce(), now) for order in orders)
            signed = [self._enrolment.sign(ltc, request) for request in requests]
            return TicketBatch(bytes.fromhex(ltc.id), signed, nonce=nonce, time=now)

        def ask(directory: Directory) -> list[Order | SecmaceError]:
            ltca = directory.get(first.issuer, Role.LTCA)
            self._require_target(orders, directory)
            self._keyring.save_all(new, [key for order in new for key in order.all_keys])
            path, headers = "/v1/ticket-batches", _headers(first)
            results = self._enrolment.send(ltc, ltca, path, write, BatchAnswer, headers).results
            with judging(ltca):
                if len(results) != len(orders):
                    raise BadAnswer(f"it has {len(results)} results, not {len(orders)}")
            return [
                error_of(400, each.problem, ltca.name)
                if each.problem is not None
                else check_ticket(
                    order, IssuedTicket(each.ticket, each.rnd), ltc.certificate, directory
                )
                for order, each in zip(orders, results, strict=True)
            ]

        self._require_certified(orders)
        try:
            with self._watching(first):
                outcomes = self._discovery.using(ask)
        except Refusal as refusal:
            self._refused(new, ltc, refusal, True)
            raise
        self._store.commit(*(each for each in outcomes if isinstance(each, Order)))
        failures = [
            (x, y) for x, y in zip(orders, outcomes, strict=True) if not isinstance(y, Order)
        ]
        for order, error in failures:
            if isinstance(error, Refusal):
                self._refused([order], ltc, error, order in new)
        return failures

    def give_up_revoked(self, order: Order) -> None:
        """Its ticket still takes up the period, so asking for another would be an overlap."""
        obstacle = Obstacle(order.id, order.period, whole=False, revoked=True)
        self._keyring.discard(order.all_keys, obstacle, drop=[order])

    def _ltc_of(self, order: Order) -> Ltc:
        return self._store.get(Ltc, order.ltc) or self._enrolment.require()

    def _watching(self, order: Order) -> AbstractContextManager[None]:
        return self._outages.watching(order.issuer, lambda error: not isinstance(error, Refusal))

    def _require_certified(self, orders: Sequence[Order]) -> None:
        listed = self._discovery.current().directory.entries.get(orders[0].target)
        if listed and listed.revoked:
            self._abandon(orders)
            raise Refusal(Code.REVOKED, f"the certificate of {listed.name} is revoked")

    def _require_target(self, orders: Sequence[Order], directory: Directory) -> None:
        if is_distrusted(first := orders[0], directory):
            self._abandon(orders)
            directory.get(first.issuer).require_not_withdrawn(directory.get(first.target))

    def _refused(self, orders: Sequence[Order], ltc: Ltc, refusal: Refusal, new: bool) -> None:
        hopeless = new or not (ltc.current or refusal.code == Code.SUSPENDED)
        misplanned = new and refusal.code == Code.CLOCK_SKEW
        if is_revoked_ticket(refusal):
            for order in orders:
                self.give_up_revoked(order)
        elif (
            misplanned
            or refusal.code in _NEVER_ISSUED
            or (hopeless and refusal.code in _LTC_REFUSED)
        ):
            self._abandon(orders)
        if refusal.code == Code.WRONG_KIND:
            self._enrolment.note_kind(refusal.extra.get("kind"))

    def _abandon(self, orders: Sequence[Order]) -> None:
        self._keyring.discard((key for order in orders for key in order.all_keys), drop=orders)


def _request(order: Order, ltc: Ltc, nonce: int, now: int) -> TicketRequest:
    fields = hidden_target(order), order.period.start, order.period.end
    return TicketRequest(bytes.fromhex(ltc.id), *fields, aud=order.issuer, nonce=nonce, time=now)


def _headers(order: Order) -> dict[str, str]:
    """Whether it is bound or not, which would say something of its target."""
    kind = {KIND_HEADER: order.kind} if order.is_own_kind else {}
    return {POLICY_HEADER: policy_tag(order.policy), **kind}
