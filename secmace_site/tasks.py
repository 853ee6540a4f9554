"""The scheduled tasks that concern several apps."""

from collections.abc import Callable

import ltca.eviction
import ltca.narrowing
import pca.revoking
import vehicles.proposals
from authority.clock import Now
from authority.issuance import domains
from authority.keys import rollover
from authority.node import LocalAuthority
from authority.periodic import for_each, periodic_task, raise_failures
from operations.backups import recovering
from vpki.errors import SecmaceError
from vpki.x509.identity import Role

# Those that need every shard come last, so that a worker which is down holds up no other.
_REPAIRS: list[tuple[Role | None, Callable[[LocalAuthority, Now], None]]] = [
    (None, rollover.redate_handovers),
    (Role.LTCA, domains.redate_policy),
    (Role.LTCA, vehicles.proposals.redate),
    (Role.LTCA, ltca.eviction.repeat_misdated),
    (Role.LTCA, ltca.narrowing.repeat_misdated),
    (Role.PCA, pca.revoking.repeat_misdated),
]


@periodic_task
def recover_revocations(now: Now) -> None:
    raise_failures(recovering.consult_peers(now).failures)


@periodic_task
@for_each(None)
def repair_dates(local: LocalAuthority, now: Now) -> None:
    """Whatever a clock that was ahead has dated in the future."""
    failures = {}
    for role, repair in () if now.is_behind else _REPAIRS:
        try:
            if role in (None, local.role):
                repair(local, now)
        except SecmaceError as error:
            failures[repair.__name__] = str(error)
    raise_failures(failures)
