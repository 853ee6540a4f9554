"""An LTCA's scheduled tasks."""

from authority import audit
from authority.clock import Now
from authority.issuance.archive import purge
from authority.node import Host
from authority.node.retention import delete_in_steps, purge_tickets
from authority.periodic import for_each, raise_failures, sweep
from authority.revocation import ocsp_answers
from ltca import archive, eviction
from ltca.ltcs.issuing import issued_ltcs
from ltca.models import Exchange, ListedTicket, Ticket
from vehicles.models import DescriptionChange
from vpki.period import show_time
from vpki.x509.identity import Role


@sweep
@for_each(Role.LTCA)
def follow_evictions(host: Host, now: int) -> None:
    raise_failures(eviction.follow_evictions(host, now).failures)


@sweep
@for_each(Role.LTCA)
def refresh_ocsp(host: Host, now: int) -> None:
    ocsp_answers.refresh_cache(host, issued_ltcs, now)


@sweep
@for_each(Role.LTCA)
def archive_records(host: Host, now: int) -> None:
    sum(archive.move_ended(host, now))


@sweep
@for_each(Role.LTCA)
def purge_records(host: Host, now: int) -> None:
    before = Now(now).earliest - host.listing.entry.resolution_period
    deleted = purge_tickets(host, Ticket.objects.filter(authority_id=host.pk, end__lte=before))
    purge_tickets(host, Exchange.objects.filter(authority_id=host.pk, end__lte=before))
    delete_in_steps(ListedTicket.objects.filter(authority_id=host.pk, end__lte=before))
    delete_in_steps(DescriptionChange.objects.filter(authority_id=host.pk, time__lte=before))
    if deleted:
        detail = f"{deleted} tickets that ended by {show_time(before)}"
        audit.record(host.name, "scheduler", "records-deleted", "", detail, now)
    purge(host, host.id, host.name, before, now)
