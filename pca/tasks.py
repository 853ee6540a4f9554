"""A PCA's scheduled tasks."""

from itertools import islice

from authority import audit
from authority.clock import Now
from authority.issuance.archive import AT_ONCE, purge
from authority.models import Revocation
from authority.node import LocalAuthority
from authority.node.retention import purge_tickets
from authority.periodic import for_each, periodic_task, raise_failures
from authority.revocation import ocsp_answers
from authority.storage.paging import in_key_order
from pca import archive, revoking
from pca.models import Batch
from pca.pieces import publishing
from pca.resolving import look_up
from vpki.directory.entries import SHORTEST_RESOLUTION_PERIOD
from vpki.period import DAY, show_time
from vpki.x509.identity import Role


@periodic_task
@for_each(Role.PCA)
def follow_evictions(local: LocalAuthority, now: int) -> None:
    raise_failures(revoking.follow_evictions(local, now).failures)


@periodic_task
@for_each(Role.PCA)
def publish_crls(local: LocalAuthority, now: int) -> None:
    """In pieces. Apart from the whole CRLs, so that a long one does not hold these up."""
    publishing.publish_due(local, now)


@periodic_task
@for_each(Role.PCA)
def refresh_ocsp(local: LocalAuthority, now: int) -> None:
    ocsp_answers.refresh_cache(local, revoking.issued_pseudonyms, now)


@periodic_task
@for_each(Role.PCA)
def archive_records(local: LocalAuthority, now: int) -> None:
    sum(archive.move_ended(local, now))


@periodic_task
@for_each(Role.PCA)
def purge_records(local: LocalAuthority, now: int) -> None:
    """Each domain's tickets are kept for that domain's period."""
    earliest, cutoffs = Now(now).earliest, []
    for ltca, kept_for in archive.ticket_issuers(local):
        before = earliest - max(kept_for, SHORTEST_RESOLUTION_PERIOD)
        due = Batch.objects.filter(authority_id=local.pk, issuer=ltca.id, end__lte=before)
        if deleted := purge_tickets(local, due):
            detail = f"{deleted} tickets of {ltca.name} that ended by {show_time(before)}"
            audit.record(local.name, "scheduler", "records-deleted", "", detail, now)
        purge(local, ltca.id, ltca.name, before, now)
        cutoffs.append(before)
    _purge_revocations(local, max(cutoffs, default=earliest - DAY))


def _purge_revocations(local: LocalAuthority, before: int) -> None:
    """Only once the pseudonym itself is gone, or OCSP would call it good again."""
    rows = Revocation.objects.filter(key__authority_id=local.pk, expires__lte=before)
    remaining = in_key_order(rows.only("serial"))
    while page := list(islice(remaining, AT_ONCE)):
        known = look_up(local, [row.serial for row in page])
        rows.filter(pk__in=[row.pk for row in page if row.serial not in known]).delete()
