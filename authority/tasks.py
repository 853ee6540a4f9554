"""The scheduled tasks of every node."""

from django.conf import settings

from authority import audit
from authority.clock import Now
from authority.federation import copies, introductions, moving, peers
from authority.keys import trust_lists
from authority.models import Counter
from authority.node import Host
from authority.node.configuration import renew_entries
from authority.node.retention import delete_in_steps
from authority.periodic import for_each, raise_failures, sweep
from authority.revocation import crls
from vpki.errors import SecmaceError
from vpki.period import DAY

_COUNTERS_KEPT = 31 * DAY


@sweep
@for_each(None)
def publish_crls(host: Host, now: int) -> None:
    crls.publish_due(host, now)


@sweep
def refresh_directory(now: int) -> None:
    failures = {}
    try:
        renew_entries(now)
    except SecmaceError as error:  # one authority's absent key must not stop the whole node
        failures[""] = str(error)
    raise_failures(failures | peers.refresh_directory(now))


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
    before = Now(now).earliest - _COUNTERS_KEPT
    delete_in_steps(Counter.objects.filter(authority_id=host.pk, minute__lt=before))
