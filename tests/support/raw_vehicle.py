"""A vehicle that sends whatever a test tells it to, and checks nothing."""

import time
from dataclasses import dataclass

from tests.protocol.stranger import H
from vpki.formats.registry import read_pseudonym
from vpki.hashes import hide_target, hops_salt, new_rnd, proof_input
from vpki.keys import SoftwareKey, encode_key, jws
from vpki.protocol.calls import post
from vpki.protocol.messages import (
    EnrolmentRequest,
    ExchangeAnswer,
    ExchangeRequest,
    LtcAnswer,
    ProvenKey,
    PseudonymAnswer,
    PseudonymRequest,
    RenewalRequest,
    TicketAnswer,
    TicketRequest,
    WantedTicket,
    Wrapped,
    new_nonce,
)
from vpki.protocol.tickets import Ticket
from vpki.transport import ClientIdentity
from vpki.x509.certificates import fingerprint, make_csr


def now():
    return int(time.time())


def stamp():
    return {"nonce": new_nonce(), "time": now()}


@dataclass
class HeldTicket:
    jws: str
    target: str  # the authority's name
    rnd: bytes
    hops: int
    hops_salt: bytes

    @property
    def claims(self):
        return jws.read(self.jws, Ticket).unverified


class RawVehicle:
    def __init__(self, transport, directory, ltca):
        self.transport, self._directory, self.ltca = transport, directory, ltca
        self.key, self.ltc = SoftwareKey.generate(), None
        self.keys = {}  # of its pseudonyms, by public key

    def entry(self, name):
        return self._directory().find(name)

    def post(self, name, path, message, answer, *, mutual=False):
        identity = ClientIdentity(self.ltc, self.key) if mutual else None
        entry = self.entry(name)
        return post(self.transport, entry, path, message, answer, now(), identity=identity)

    def enrol(self, token):
        request = EnrolmentRequest(token, make_csr(self.key).decode(), **stamp())
        self.ltc = self.post(self.ltca, "/v1/enrolments", request, LtcAnswer).ltc
        return self

    def signed(self, kind, **fields):
        own = {"aud": self.entry(self.ltca).id, "ltc": fingerprint(self.ltc), **stamp()}
        return Wrapped(jws.sign(kind(**{**own, **fields}), self.key))

    def renew(self, key=None):
        key = key or SoftwareKey.generate()
        request = self.signed(RenewalRequest, csr=make_csr(key).decode())
        self.ltc = self.post(self.ltca, "/v1/renewals", request, LtcAnswer, mutual=True).ltc
        self.key = key
        return self

    def cell(self, ahead=0):
        """The home domain's current P3 interval, or a later one."""
        policy = self.entry(self.ltca).policy_at(now())
        return policy.cell(now() + ahead * policy.refill_interval)

    def ticket(self, target, period=None, rnd=None):
        period, rnd = period or self.cell(), rnd or new_rnd()
        hidden = hide_target(self.entry(target).id, rnd)
        request = self.signed(TicketRequest, target=hidden, start=period.start, end=period.end)
        answer = self.post(self.ltca, "/v1/tickets", request, TicketAnswer, mutual=True)
        return HeldTicket(answer.ticket, target, rnd, 0, hops_salt(answer.rnd))

    def exchange(self, ticket, target, periods=None, rnds=None):
        periods = periods or [ticket.claims.period]
        rnds = rnds or [new_rnd() for _ in periods]
        wanted = [
            WantedTicket(hide_target(self.entry(target).id, rnd), period.start, period.end)
            for period, rnd in zip(periods, rnds, strict=True)
        ]
        opening = ticket.hops, ticket.hops_salt
        request = ExchangeRequest(ticket.jws, ticket.rnd, wanted, *opening, **stamp())
        answer = self.post(ticket.target, "/v1/exchanges", request, ExchangeAnswer)
        return [
            HeldTicket(t.ticket, target, r, ticket.hops + 1, hops_salt(t.rnd))
            for t, r in zip(answer.tickets, rnds, strict=True)
        ]

    def bounce(self, ticket, times):
        """Exchange it back and forth between north and south."""
        for _ in range(times):
            other = "ltca-north" if ticket.target == "ltca-south" else "ltca-south"
            [ticket] = self.exchange(ticket, other)
        return ticket

    def pseudonym_request(self, ticket, period=None, lifetime=None, keys=None):
        claims = ticket.claims
        lifetime = lifetime or claims.policy.pseudonym_lifetime
        if period is None and claims.policy.kind == "P3":
            period = claims.policy.next_refill(claims.period, claims.start).pseudonyms
            slots = [slot for slot in period.split(lifetime) if slot.end > now()]
            period = type(period)(slots[0].start, period.end) if slots else period
        period = period or claims.period
        proven = []
        for key in keys or [SoftwareKey.generate() for _ in period.split(lifetime)]:
            public = encode_key(key.public_key)
            self.keys[public] = key
            proven.append(ProvenKey(public, key.sign(proof_input(claims.ik, public))))
        return PseudonymRequest(
            ticket.jws, ticket.rnd, period.start, period.end, lifetime, proven, **stamp()
        )

    def send(self, pca, request):
        answer = self.post(pca, "/v1/pseudonyms", request, PseudonymAnswer)
        return [read_pseudonym(issued.certificate) for issued in answer.pseudonyms]

    def spend(self, ticket, **choices):
        return self.send(ticket.target, self.pseudonym_request(ticket, **choices))

    def pseudonyms(self, pca, period=None, via=()):
        """A ticket, exchanged at each LTCA in `via`, and spent at `pca`."""
        targets = [*via, pca]
        ticket = self.ticket(targets[0], period)
        for target in targets[1:]:
            [ticket] = self.exchange(ticket, target)
        return self.spend(ticket)

    def bound_tickets(self, route, keys, unbound=None):
        """For the route's end, by the manual's hashes. The hop `unbound` is of the older kind."""
        items, hidden = [encode_key(key.public_key) for key in keys], []
        for hop, name in reversed(list(enumerate(route))):
            rnd, to = new_rnd(), self.entry(name).id
            leaves = [H("bound-leaf", x, H("bound-salt", rnd, i))[:16] for i, x in enumerate(items)]
            bound = H("bound-target", to, b"".join(leaves))
            items = [H("target", to, rnd) if hop == unbound else bound]
            hidden.insert(0, (name, rnd, items[0]))
        period, ticket = self.cell(), None
        for name, rnd, target in hidden:
            if ticket is None:
                request = self.signed(
                    TicketRequest, target=target, start=period.start, end=period.end
                )
                got = self.post(self.ltca, "/v1/tickets", request, TicketAnswer, mutual=True)
            else:
                wanted = [WantedTicket(target, period.start, period.end)]
                fields = ticket.jws, ticket.rnd, wanted, ticket.hops, ticket.hops_salt
                request = ExchangeRequest(*fields, **stamp())
                [got] = self.post(ticket.target, "/v1/exchanges", request, ExchangeAnswer).tickets
            hops = ticket.hops + 1 if ticket else 0
            ticket = HeldTicket(got.ticket, name, rnd, hops, hops_salt(got.rnd))
        return ticket

    def bound_pseudonyms(self, route, unbound=None):
        keys = [SoftwareKey.generate() for _ in range(10)]
        return self.spend(self.bound_tickets(route, keys, unbound), keys=keys)
