"""The scheduled tasks of every node."""

from django.conf import settings

from authority import audit
from authority.federation import copies, introductions, moving, peers
from authority.issuance import domains
from authority.keys import rollover, trust_lists
from authority.models import Counter
from authority.node import Host, timekeeping
from authority.node.configuration import renew_entries
from authority.node.retention import delete_in_steps
from authority.revocation import crls
from authority.sweeps import for_each, raise_failures, sweep
from vpki.period import DAY
from vpki.x509.identity import Role

_COUNTERS_KEPT = 31 * DAY


@sweep
@for_each(None)
def publish_crls(host: Host, now: int) -> None:
    crls.publish_due(host, now)


@sweep
def refresh_directory(now: int) -> None:
    renew_entries(now)
    failures = peers.refresh_directory(now)
    _redate(now)
    raise_failures(failures)


@for_each(None)
def _redate(host: Host, now: int) -> None:
    if host.role is Role.LTCA:
        domains.redate_policy(host, now)
    rollover.redate_handovers(host, now)


@sweep
def complete_changes(now: int) -> None:
    waiting = moving.complete_moves(now) | introductions.meet_peers(now)
    raise_failures({key: line.replace(": ", ": waiting for ", 1) for key, line in waiting.items()})


@sweep
def copy_peers_revocations(now: int) -> None:
    raise_failures(copies.keep_copies(now))


@sweep
def tend_etsi_doors(now: int) -> None:
    raise_failures(trust_lists.exchange_lists(now) | trust_lists.check_doors(now))


@sweep
def publish_to_ldap(now: int) -> None:
    if settings.SECMACE_LDAP_URL:
        from authority.federation import (
            ldap,  # its library is slow to load, and most nodes never need it
        )

        ldap.publish(now)


@sweep
def checkpoint_audit_log(now: int) -> None:
    audit.write_checkpoint(now)


@sweep
@for_each(None)
def purge_records(host: Host, now: int) -> None:
    before = timekeeping.mark(now) - _COUNTERS_KEPT
    delete_in_steps(Counter.objects.filter(authority_id=host.pk, minute__lt=before))
