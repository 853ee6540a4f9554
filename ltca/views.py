from django.http import HttpResponse
from rest_framework.request import Request

from authority.api.endpoints import JOSE, MUTUAL_TLS, CommandEndpoint, Endpoint, MessageEndpoint
from authority.api.problems import respond
from authority.revocation.evictions import COMMAND_PATIENCE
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
            self.local, message.jws, TicketRequest, self.client_certificate, self.now
        )
        withdrawals.require_known(self.local.entry, self.request.headers.get(withdrawals.HEADER))
        ticket = issuing.issue_ticket(self.local, ltc, request, message.jws, self.now)
        return TicketAnswer(ticket.jws, ticket.rnd, nonce=request.nonce + 1, time=self.now)


class ExchangeView(MessageEndpoint[ExchangeRequest]):
    """Exchange another domain's ticket for tickets of this one."""

    request_type = ExchangeRequest
    answer_type = ExchangeAnswer

    def answer(self, message: ExchangeRequest) -> ExchangeAnswer:
        tickets = issuing.exchange_ticket(self.local, message, self.now)
        issued = [IssuedTicket(ticket.jws, ticket.rnd) for ticket in tickets]
        return ExchangeAnswer(issued, nonce=message.nonce + 1, time=self.now)


class RevokedTicketsView(Endpoint):
    """The signed list of revoked, unexpired tickets."""

    answer_type = RevokedTickets

    def get(self, request: Request) -> HttpResponse:
        return self.state_epoch(respond(ticket_list.current(self.local, self.now), JOSE))


class ResolveTicketView(CommandEndpoint[ResolveTicket]):
    """Tell a trusted RA what a ticket was issued for."""

    command_type = ResolveTicket
    reply_type = Origin

    def obey(self, command: ResolveTicket) -> Origin:
        ticket = resolving.find_ticket(self.local, command.ticket)
        return Origin(**resolving.origin_of(ticket), **self.reply_to(command))


class EvictView(CommandEndpoint[Evict]):
    """Evict the vehicle to which a ticket was issued."""

    command_type = Evict
    reply_type = Done

    def obey(self, command: Evict) -> Done:
        revoked = eviction.evict_on_command(self.local, command, self.now)
        return Done(revoked=revoked, **self.reply_to(command))


class SyncView(CommandEndpoint[Sync]):
    """Fetch the other LTCAs' lists of revoked tickets now."""

    command_type = Sync
    reply_type = Done

    def obey(self, command: Sync) -> Done:
        followed = eviction.follow_evictions(self.local, self.now, COMMAND_PATIENCE)
        return Done(
            revoked=followed.revoked,
            listed=eviction.revoked_tickets(self.local, self.now).count(),
            unreached=tuple(followed.failures),
            **self.reply_to(command),
        )
