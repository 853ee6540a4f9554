"""Protocols 2 and 3. An order is stored before a request leaves, so any request can be repeated."""

from collections.abc import Sequence
from functools import cache
from itertools import islice

from msgspec import UNSET
from msgspec.structs import replace

from obu.clocks.offsets import Source
from obu.credentials.enrolment import Enrolment
from obu.credentials.keyring import Keyring
from obu.network.answers import check_exchange, check_pseudonyms
from obu.network.discovery import Discovery
from obu.network.link import Link
from obu.network.outages import Outages, must_wait
from obu.store import Store
from obu.store.binding import hidden_target, skipped_leaves
from obu.store.records import Held, Order, Record, SpentTicket
from obu.supply.revising import revised, unexpired
from obu.supply.tickets import Tickets
from vpki.directory import Directory
from vpki.errors import Code, Refusal, SecmaceError
from vpki.formats.base import Pseudonym
from vpki.hashes import proof_input
from vpki.keys import Signer, SoftwareKey
from vpki.period import Period
from vpki.profile import ORDINARY
from vpki.protocol.messages import (
    ExchangeAnswer,
    ExchangeRequest,
    ProvenKey,
    PseudonymAnswer,
    PseudonymRequest,
    WantedTicket,
)
from vpki.x509.identity import Role

_WORTHLESS = (Code.TICKET_SPENT, Code.REVOKED)
_OVERTAKEN = (Code.POLICY, Code.EXPIRED)
_PROOFS_IN_A_HANDSHAKE = 20  # less work than a client's part of TLS


class Orders:
    """Of the foreign tickets that an order brings, only those for `wanted` are spent at once."""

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
        self._discovery, self._outages = discovery, outages
        self.tickets = Tickets(store, keyring, link, discovery, enrolment, outages)

    def place(
        self, order: Order, wanted: Period | None, signers: Sequence[Signer] | None = None
    ) -> list[Pseudonym]:
        [order], signers = self.bind([order], signers, is_due=True)
        return self._spend(self.tickets.get(order, new=True), wanted, signers or ())

    def resume(self, order: Order, wanted: Period | None) -> list[Pseudonym]:
        signers: Sequence[Signer] = ()
        if not order.exchanged and (order.unsent or not order.keys):
            # Under P3 a PCA says if too few slots are asked for. Otherwise they would be lost.
            now = self._link.earliest_now(Source.ISSUER)
            now = now if order.policy.kind == "P3" else int(self._link.watermark.now())
            order = replace(unexpired(order, now), unsent=False)
            if not order.keys:
                signers = self._keyring.generate(len(order.slots))
                order = self._with_keys(order, signers)
            self._keyring.save(order, order.keys)
        return self._spend(order if order.ticket else self.tickets.get(order), wanted, signers)

    def abandon(self, order: Order) -> None:
        self._keyring.discard(order.all_keys, drop=[order])

    def bind(
        self,
        orders: Sequence[Order],
        given: Sequence[Signer] | None = None,
        *,
        is_due: bool = False,
    ) -> tuple[list[Order], Sequence[Signer]]:
        """New orders, with the keys that must exist before their tickets. Save them in this turn.

        One that `is_due` goes to its PCA at once, so it gets its keys whether it is bound or not.
        """
        takes = cache(self._discovery.takes_bound)  # another thread may bring a newer directory

        def needs_keys(part: Order) -> bool:
            return not part.exchanged and (takes(part.target) or (is_due and bool(part.ltc)))

        def bound(order: Order) -> Order:
            if needs_keys(order):
                order = self._with_keys(order, list(islice(unused, len(order.slots))))
            unsent = bool(order.keys) and not (is_due and order.ltc)
            parts = tuple(map(bound, order.exchanged))
            return replace(order, bound=takes(order.target), exchanged=parts, unsent=unsent)

        parts = [part for order in orders for part in order.exchanged or [order]]
        count = sum(len(part.slots) for part in filter(needs_keys, parts))
        unused = iter(signers := given or self._keyring.generate(count))
        return list(map(bound, orders)), signers

    def _with_keys(self, order: Order, signers: Sequence[Signer]) -> Order:
        order = replace(order, keys=tuple(map(self._keyring.keep, signers)))
        if len({key.public for key in order.keys}) < len(signers):
            raise Refusal(Code.MALFORMED, f"the refill takes exactly {len(signers)} different keys")
        return order

    def _spend(
        self, order: Order, wanted: Period | None, signers: Sequence[Signer]
    ) -> list[Pseudonym]:
        def is_its_fault(error: SecmaceError) -> bool:
            worthless = isinstance(error, Refusal) and error.code in _WORTHLESS
            return not (worthless or must_wait(order, self._discovery.at_hand().directory))

        try:
            with self._outages.watching(order.target, is_its_fault):
                if not order.exchanged:
                    return self._discovery.using(lambda d: self._get_pseudonyms(order, signers, d))
                parts = self._discovery.using(lambda d: self._exchange(order, d))
        except SecmaceError as error:
            code = error.code if isinstance(error, Refusal) else None
            if code in _WORTHLESS:
                (self.tickets.give_up_revoked if code == Code.REVOKED else self.abandon)(order)
                raise
            new = order
            if code in _OVERTAKEN:
                now = self._link.offsets.now(Source.ISSUER)
                new = revised(order, self._discovery.at_hand().directory, now)
            # A refusal spends nothing, so the request may change. With the ticket stored, the
            # LTCA does not see the retries.
            self._keyring.discard(set(order.all_keys) - set(new.all_keys), new)
            if new == order:
                raise
            return self.resume(new, wanted)
        needed = (part for part in parts if wanted and part.period.overlaps(wanted))
        return [pseudonym for part in needed for pseudonym in self.resume(part, wanted)]

    def _exchange(self, order: Order, directory: Directory) -> list[Order]:
        tickets = [
            WantedTicket(hidden_target(part), part.period.start, part.period.end)
            for part in order.exchanged
        ]
        kind = UNSET if order.exchanged[0].kind == ORDINARY else order.exchanged[0].kind

        def write(nonce: int, now: int) -> ExchangeRequest:
            fields = order.ticket, order.rnd, tickets, order.hops, order.hops_salt, kind
            return ExchangeRequest(*fields, order.skipped or UNSET, nonce=nonce, time=now)

        ltca = directory.get(order.target, Role.LTCA)
        answer = self._link.ask(ltca, "/v1/exchanges", write, ExchangeAnswer)
        parts = check_exchange(order, answer.tickets, directory)
        self._finish(order, parts)
        return parts

    def _finish(self, order: Order, brought: Sequence[Record]) -> None:
        spent, offsets = SpentTicket(order.id, order.period, order.ik), self._link.offsets.to_save()
        self._keyring.discard(order.skipped_keys, *brought, spent, *offsets, drop=[order])

    def _get_pseudonyms(
        self, order: Order, signers: Sequence[Signer], directory: Directory
    ) -> list[Pseudonym]:
        pca, period = directory.get(order.target, Role.PCA), order.pseudonyms
        kind = order.kind
        if ltca := directory.entries.get(order.issuer):
            ltca.require_not_withdrawn(pca)
            kind = pca.takes(ltca, kind) or kind  # a repeat is answered whatever it takes now

        def prove() -> list[ProvenKey]:
            provers = signers or map(self._keyring.signer, order.keys)
            return [
                ProvenKey(key.public, signer.sign(proof_input(order.ik, key.public)))
                for key, signer in zip(order.keys, provers, strict=True)
            ]

        # The PCA may time this, so it must tell less about the unit than the handshake does.
        in_memory = all(isinstance(signer, SoftwareKey) for signer in signers)
        quick = in_memory and 0 < len(signers) <= _PROOFS_IN_A_HANDSHAKE
        proven = [] if quick else prove()  # and before the time is read, which would show it too

        skipped = skipped_leaves(order) or UNSET

        def write(nonce: int, now: int) -> PseudonymRequest:
            fields = order.ticket, order.rnd, period.start, period.end, order.lifetime
            return PseudonymRequest(*fields, proven or prove(), skipped, nonce=nonce, time=now)

        answer = self._link.ask(pca, "/v1/pseudonyms", write, PseudonymAnswer, dial_first=quick)
        pseudonyms = check_pseudonyms(order, answer.pseudonyms, pca, kind)
        held = [
            Held(str(pseudonym.period.start), pseudonym, key, pca.name, False, kind, order.region)
            for pseudonym, key in zip(pseudonyms, order.keys, strict=True)
        ]
        self._finish(order, held)
        return pseudonyms
