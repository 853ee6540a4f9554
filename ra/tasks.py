"""An RA's scheduled tasks."""

from authority.node import Host, timekeeping
from authority.node.retention import delete_in_steps
from authority.sweeps import for_each, sweep
from ra.models import Report
from ra.reports import SHOWN_FOR
from ra.running import run_due_cases
from vpki.x509.identity import Role


@sweep
@for_each(Role.RA)
def run_cases(host: Host, now: int) -> None:
    run_due_cases(host, now)


@sweep
@for_each(Role.RA)
def purge_records(host: Host, now: int) -> None:
    before = timekeeping.mark(now) - SHOWN_FOR
    delete_in_steps(Report.objects.filter(authority_id=host.pk, received_at__lte=before))
