"""Refusing tickets that do not commit to what they buy, and how many still come."""

from authority import audit
from authority.models import Authority
from authority.node import LocalAuthority, counters
from authority.node.configuration import reconfigure
from vpki.errors import Code, Refusal
from vpki.protocol.tickets import VerifiedTicket
from vpki.x509.identity import Role

BOUND, UNBOUND = "bound-tickets", "unbound-tickets"  # counters, of those that were spent here
EFFECTS = {
    Role.LTCA: (
        "Every PCA and LTCA of this release refuses an unbound ticket of this domain, and its "
        "units keep away from those that take no bound ones. A unit of version 0.1 then gets no "
        "pseudonyms. ETSI stations are not affected."
    ),
    Role.PCA: (
        "A unit of version 0.1 then gets no pseudonyms here, and loses each ticket that it brings. "
        "ETSI stations are not affected."
    ),
}


def require(local: LocalAuthority, required: bool, actor: str, now: int) -> None:
    if local.role is Role.RA:
        raise Refusal(Code.POLICY, "an RA takes no tickets; name an LTCA or a PCA")
    with reconfigure(now):
        differs = Authority.objects.filter(pk=local.pk).exclude(needs_bound_tickets=required)
        if differs.update(needs_bound_tickets=required):
            detail = f"unbound tickets are {'refused' if required else 'taken'}"
            audit.record(local.name, actor, "bound-tickets-set", local.name, detail, now)


def count(local: LocalAuthority, leaves: bytes, now: int) -> None:
    counters.count(local.pk, BOUND if leaves else UNBOUND, now)


def check(local: LocalAuthority, ticket: VerifiedTicket, leaves: bytes) -> None:
    for each in () if leaves else (local.entry, ticket.issuer):
        if each.claims.needs_bound_tickets:
            detail = f"{each.name} requires that a ticket commits to what it buys"
            raise Refusal(Code.NOT_PERMITTED, f"{detail}: upgrade the unit's software")
