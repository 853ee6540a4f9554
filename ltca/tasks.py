"""An LTCA's scheduled tasks."""

from authority import audit
from authority.clock import Now
from authority.issuance.archive import purge
from authority.node import LocalAuthority
from authority.node.retention import delete_in_steps, purge_tickets
from authority.periodic import for_each, periodic_task, raise_failures
from authority.revocation import ocsp_answers
from ltca import archive, eviction
from ltca.consent import requests
from ltca.ltcs.issuing import issued_ltcs
from ltca.models import Exchange, ListedTicket, Ticket
from vehicles.models import DescriptionChange
from vpki.period import show_time
from vpki.x509.identity import Role


@periodic_task
@for_each(Role.LTCA)
def follow_evictions(local: LocalAuthority, now: int) -> None:
    raise_failures(eviction.follow_evictions(local, now).failures)


@periodic_task
@for_each(Role.LTCA)
def refresh_ocsp(local: LocalAuthority, now: int) -> None:
    ocsp_answers.refresh_cache(local, issued_ltcs, now)


@periodic_task
@for_each(Role.LTCA)
def archive_records(local: LocalAuthority, now: int) -> None:
    sum(archive.move_ended(local, now))


@periodic_task
@for_each(Role.LTCA)
def purge_records(local: LocalAuthority, now: int) -> None:
    before = Now(now).earliest - local.entry.claims.resolution_period
    deleted = purge_tickets(local, Ticket.objects.filter(authority_id=local.pk, end__lte=before))
    purge_tickets(local, Exchange.objects.filter(authority_id=local.pk, end__lte=before))
    delete_in_steps(ListedTicket.objects.filter(authority_id=local.pk, end__lte=before))
    delete_in_steps(DescriptionChange.objects.filter(authority_id=local.pk, time__lte=before))
    if deleted:
        detail = f"{deleted} tickets that ended by {show_time(before)}"
        audit.record(local.name, "scheduler", "records-deleted", "", detail, now)
    requests.expire(local, now)
    purge(local, local.id, local.name, before, now)
