from django.http import HttpResponse
from rest_framework.request import Request

from authority.api.endpoints import JOSE, MUTUAL_TLS, Endpoint, MessageEndpoint, OrderEndpoint
from authority.api.problems import respond
from authority.revocation.evictions import ORDER_PATIENCE
from ltca import eviction, issuing, resolving, ticket_list
from ltca.ltcs.issuing import authenticate
from vpki.protocol import withdrawals
from vpki.protocol.messages import (
    ExchangeAnswer,
    ExchangeRequest,
    IssuedTicket,
    TicketAnswer,
    TicketRequest,
    Wrapped,
)
from vpki.protocol.resolution import Done, Evict, Origin, ResolveTicket, Sync
from vpki.protocol.tickets import RevokedTickets


class TicketView(MessageEndpoint[Wrapped]):
    """Get an anonymous ticket, over mutual TLS with the LTC that signs the request."""

    request_type = Wrapped
    claims_type = TicketRequest
    security = MUTUAL_TLS
    answer_type = TicketAnswer

    def answer(self, message: Wrapped) -> TicketAnswer:
        ltc, request = authenticate(
            self.host, message.jws, TicketRequest, self.client_certificate, self.now
        )
        withdrawals.require_known(self.host.listing, self.request.headers.get(withdrawals.HEADER))
        ticket = issuing.issue_ticket(self.host, ltc, request, message.jws, self.now)
        return TicketAnswer(ticket.jws, ticket.rnd, nonce=request.nonce + 1, time=self.now)


class ExchangeView(MessageEndpoint[ExchangeRequest]):
    """Exchange another domain's ticket for tickets of this one."""

    request_type = ExchangeRequest
    answer_type = ExchangeAnswer

    def answer(self, message: ExchangeRequest) -> ExchangeAnswer:
        tickets = issuing.exchange_ticket(self.host, message, self.now)
        issued = [IssuedTicket(ticket.jws, ticket.rnd) for ticket in tickets]
        return ExchangeAnswer(issued, nonce=message.nonce + 1, time=self.now)


class RevokedTicketsView(Endpoint):
    """The signed list of revoked, unexpired tickets."""

    answer_type = RevokedTickets

    def get(self, request: Request) -> HttpResponse:
        return self.state_epoch(respond(ticket_list.current(self.host, self.now), JOSE))


class ResolveTicketView(OrderEndpoint[ResolveTicket]):
    """Tell a trusted RA what a ticket was issued for."""

    order_type = ResolveTicket
    reply_type = Origin

    def obey(self, order: ResolveTicket) -> Origin:
        ticket = resolving.find_ticket(self.host, order.ticket)
        return Origin(**resolving.origin_of(ticket), **self.reply_to(order))


class EvictView(OrderEndpoint[Evict]):
    """Evict the vehicle to which a ticket was issued."""

    order_type = Evict
    reply_type = Done

    def obey(self, order: Evict) -> Done:
        revoked = eviction.evict_on_order(self.host, order, self.now)
        return Done(revoked=revoked, **self.reply_to(order))


class SyncView(OrderEndpoint[Sync]):
    """Fetch the other LTCAs' lists of revoked tickets now."""

    order_type = Sync
    reply_type = Done

    def obey(self, order: Sync) -> Done:
        followed = eviction.follow_evictions(self.host, self.now, ORDER_PATIENCE)
        return Done(
            revoked=followed.revoked,
            listed=eviction.revoked_tickets(self.host, self.now).count(),
            unreached=tuple(followed.failures),
            **self.reply_to(order),
        )
