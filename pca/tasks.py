"""A PCA's scheduled tasks."""

from django.db.models import Exists, OuterRef

from authority import audit
from authority.models import Revocation
from authority.node import Host, timekeeping
from authority.node.retention import delete_in_steps, purge_tickets
from authority.revocation import ocsp_answers
from authority.sweeps import for_each, raise_failures, sweep
from pca import revoking
from pca.models import Batch, Pseudonym
from pca.pieces import publishing
from vpki.directory.listing import SHORTEST_RESOLUTION_PERIOD
from vpki.period import DAY, show_time
from vpki.x509.identity import Role


@sweep
@for_each(Role.PCA)
def follow_evictions(host: Host, now: int) -> None:
    revoking.repeat_misdated(host, now)
    raise_failures(revoking.follow_evictions(host, now).failures)


@sweep
@for_each(Role.PCA)
def publish_crls(host: Host, now: int) -> None:
    """In pieces. Apart from the whole CRLs, so that a long one does not hold these up."""
    publishing.publish_due(host, now)


@sweep
@for_each(Role.PCA)
def refresh_ocsp(host: Host, now: int) -> None:
    ocsp_answers.refresh_cache(host, revoking.issued_pseudonyms, now)


@sweep
@for_each(Role.PCA)
def purge_records(host: Host, now: int) -> None:
    """Each domain's tickets are kept for that domain's period."""
    mark = timekeeping.mark(now)
    for ltca in (x for x in host.directory.listings.values() if x.role is Role.LTCA):
        before = mark - max(ltca.entry.resolution_period, SHORTEST_RESOLUTION_PERIOD)
        due = Batch.objects.filter(authority_id=host.pk, issuer=ltca.id, end__lte=before)
        if deleted := purge_tickets(host, due):
            detail = f"{deleted} tickets of {ltca.name} that ended by {show_time(before)}"
            audit.record(host.name, "scheduler", "records-deleted", "", detail, now)
    # Only once the pseudonym itself is gone, or OCSP would call it good again.
    delete_in_steps(
        Revocation.objects.filter(key__authority_id=host.pk, expires__lt=mark - DAY).exclude(
            Exists(Pseudonym.objects.filter(pk=OuterRef("serial")))
        )
    )
