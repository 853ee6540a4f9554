"""An RA's scheduled tasks."""

from authority.clock import Now
from authority.node import LocalAuthority
from authority.node.retention import delete_in_steps
from authority.periodic import for_each, periodic_task
from ra import running
from ra.models import Case, Report
from ra.reports import SHOWN_FOR
from vpki.x509.identity import Role


@periodic_task
@for_each(Role.RA)
def run_cases(local: LocalAuthority, now: int) -> None:
    running.run_due_cases(local, now)


@periodic_task
@for_each(Role.RA)
def revoke_reported(local: LocalAuthority, now: int) -> None:
    running.revoke_reported(local, now)


@periodic_task
@for_each(Role.RA)
def purge_records(local: LocalAuthority, now: int) -> None:
    before = Now(now).earliest - SHOWN_FOR
    old = Report.objects.filter(authority_id=local.pk, received_at__lte=before)
    # An approver must still be able to read the reports behind a case.
    undecided = Case.objects.filter(authority_id=local.pk, state=Case.State.FILED)
    delete_in_steps(old.exclude(suspect__in=undecided.values("serial")))
