from http import HTTPStatus

from django.http import HttpResponse
from rest_framework.request import Request

from authority.api.endpoints import JOSE, MUTUAL_TLS, CommandEndpoint, Endpoint, MessageEndpoint
from authority.api.problems import respond
from authority.node import counters
from authority.revocation.evictions import COMMAND_PATIENCE
from ltca import eviction, exchanging, issuing, resolving, ticket_list
from ltca.consent import requests
from ltca.ltcs.issuing import authenticate, find_caller, require_current
from ltca.vehicle_limits import admit_batch
from vpki.errors import Refusal
from vpki.hashes import hops_salt
from vpki.problems import members
from vpki.protocol import withdrawals
from vpki.protocol.messages import (
    KIND_HEADER,
    POLICY_HEADER,
    BatchAnswer,
    BatchResult,
    ExchangeAnswer,
    ExchangeRequest,
    IssuedTicket,
    TicketAnswer,
    TicketBatch,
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
        withdrawals.require_known(self.local.entry, self.header(withdrawals.HEADER))
        plan = self.header(KIND_HEADER), self.header(POLICY_HEADER)
        ticket = issuing.issue_ticket(self.local, ltc, request, message.jws, self.now, *plan)
        return TicketAnswer(ticket.jws, ticket.rnd, nonce=request.nonce + 1, time=self.now)


class TicketBatchView(MessageEndpoint[TicketBatch]):
    """Get many tickets. Each request is as for one ticket, and is answered on its own."""

    request_type = TicketBatch
    security = MUTUAL_TLS
    answer_type = BatchAnswer

    def answer(self, message: TicketBatch) -> BatchAnswer:
        local, now = self.local, self.now
        ltc = find_caller(local, message.ltc, self.client_certificate, now)
        require_current(local, ltc, now)
        admit_batch(local, ltc.vehicle, message, now)
        withdrawals.require_known(local.entry, self.header(withdrawals.HEADER))
        kind, planned, results = self.header(KIND_HEADER), self.header(POLICY_HEADER), []
        for each in issuing.issue_batch(local, ltc, message.requests, kind, now, planned):
            if isinstance(each, Refusal):
                counters.count(local.pk, f"refused:{each.code}", now)
                results.append(BatchResult(problem=members(each)))
            else:
                results.append(BatchResult(each.jws, each.rnd))
        return BatchAnswer(results, nonce=message.nonce + 1, time=now)


class ExchangeView(MessageEndpoint[ExchangeRequest]):
    """Exchange another domain's ticket for tickets of this one."""

    request_type = ExchangeRequest
    answer_type = ExchangeAnswer

    def answer(self, message: ExchangeRequest) -> ExchangeAnswer:
        tickets = exchanging.exchange_ticket(self.local, message, self.now)
        issued = [IssuedTicket(ticket.jws, ticket.rnd) for ticket in tickets]
        return ExchangeAnswer(issued, nonce=message.nonce + 1, time=self.now)


class RevokedTicketsView(Endpoint):
    """The signed list of revoked, unexpired tickets."""

    answer_type = RevokedTickets

    def get(self, request: Request) -> HttpResponse:
        # Before the list, so that an eviction in between is not taken for known.
        version = ticket_list.version(self.local)
        if request.headers.get("If-None-Match") == version:
            response = respond(b"", JOSE, HTTPStatus.NOT_MODIFIED)
        else:
            response = respond(ticket_list.current(self.local, version, self.now), JOSE)
        response["ETag"] = version
        return self.state_epoch(response)


class ResolveTicketView(CommandEndpoint[ResolveTicket]):
    """Tell a trusted RA what a ticket was issued for."""

    command_type = ResolveTicket
    reply_type = Origin

    def obey(self, command: ResolveTicket) -> Origin:
        ticket = resolving.find_ticket(self.local, command.ticket)
        if ticket.exchange:
            requests.note_visitor(self.local, command, self.now)
        else:
            requests.admit(self.local, command, ticket.ik, self.now)
        return self.origin(command, resolving.origin_of(ticket))


class EvictView(CommandEndpoint[Evict]):
    """Evict the vehicle to which a ticket was issued."""

    command_type = Evict
    reply_type = Done

    def obey(self, command: Evict) -> Done:
        ticket = eviction.evict_on_command(self.local, command, self.now)
        # No count of what it revoked, which would show a vehicle that another case has evicted.
        return Done(ik=ticket.ik, hops_salt=hops_salt(ticket.rnd), **self.reply_to(command))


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
