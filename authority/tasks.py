"""The scheduled tasks of every node."""

from django.conf import settings

from authority import audit
from authority.clock import Now
from authority.federation import copies, introductions, moving, peers
from authority.keys import trust_lists
from authority.models import Counter, Provider
from authority.node import LocalAuthority
from authority.node.configuration import finish_upgrade, renew_entries
from authority.node.retention import delete_in_steps
from authority.periodic import for_each, periodic_task, raise_failures
from authority.revocation import crls
from vpki.errors import SecmaceError
from vpki.period import DAY

_COUNTERS_KEPT = 31 * DAY


@periodic_task
@for_each(None)
def publish_crls(local: LocalAuthority, now: int) -> None:
    crls.publish_due(local, now)


@periodic_task
def refresh_directory(now: int) -> None:
    failures = {}
    try:
        renew_entries(now)
    except SecmaceError as error:  # one authority's absent key must not stop the whole node
        failures[""] = str(error)
    raise_failures(failures | peers.refresh_directory(now))


@periodic_task
def complete_changes(now: int) -> None:
    finish_upgrade(now)
    waiting = moving.complete_moves(now) | introductions.meet_peers(now)
    raise_failures({key: line.replace(": ", ": waiting for ", 1) for key, line in waiting.items()})


@periodic_task
def copy_peers_revocations(now: int) -> None:
    raise_failures(copies.keep_copies(now))


@periodic_task
def tend_etsi_doors(now: int) -> None:
    raise_failures(trust_lists.exchange_lists(now) | trust_lists.check_endpoints(now))


@periodic_task
def publish_to_ldap(now: int) -> None:
    if settings.SECMACE_LDAP_URL:
        from authority.federation import (
            ldap,  # its library is slow to load, and most nodes never need it
        )

        ldap.publish(now)


@periodic_task
def recheck_operators(now: int) -> None:
    if provider := Provider.objects.first():
        from authority.sign_on import rechecking  # its library is slow to load

        raise_failures(rechecking.recheck_all(provider, now))


@periodic_task
def checkpoint_audit_log(now: int) -> None:
    audit.write_checkpoint(now)


@periodic_task
@for_each(None)
def purge_records(local: LocalAuthority, now: int) -> None:
    before = Now(now).earliest - _COUNTERS_KEPT
    delete_in_steps(Counter.objects.filter(authority_id=local.pk, minute__lt=before))
