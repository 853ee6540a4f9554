"""Replacing an authority's key: making the next one, and choosing when it takes over."""

import math

from django.apps import apps
from django.db.models import Max

from authority import audit
from authority.clock import Now
from authority.keys import etsi_endpoints
from authority.keys.founding import add_key
from authority.models import Authority, AuthorityKey, NodeState, SpentTicket
from authority.node import LocalAuthority, current_node, stored_trust, timekeeping
from authority.node.configuration import reconfigure
from authority.storage.transactions import atomic
from vpki.directory import DIRECTORY_LIFETIME, Directory
from vpki.directory.entries import VerifiedEntry
from vpki.directory.trust import Trust
from vpki.errors import Code, Refusal
from vpki.keys.custody import is_in_hsm
from vpki.period import DAY, show_time
from vpki.x509.certificates import common_name
from vpki.x509.identity import AuthorityCertificate, Role

# A vehicle's directory may be this old. The rest is for it to pass between nodes, and for skew.
NOTICE = DIRECTORY_LIFETIME + 900


@atomic()
def next_key(
    name: str,
    actor: str,
    now: int,
    *,
    token: str | None = None,
    replace: bool = False,
    etsi_url: str | None = None,
) -> tuple[AuthorityKey, bool]:
    """The key that waits for a certificate, and whether this made it.

    It needs nothing of the old key, which may be lost or revoked.
    """
    NodeState.objects.select_for_update().first()
    authority = Authority.objects.filter(name=name).first()
    if authority is None:
        hint = "; the root gets a new key by `secmace roll_root`" if _is_root(name) else ""
        raise Refusal(Code.NOT_FOUND, f"this node has no authority {name!r}{hint}")
    if etsi_url is not None:
        etsi_endpoints.set_address(authority, etsi_url, actor, now)
    newest = authority.keys.latest("generation")
    if newest.certificate is None:
        if not (token or replace):
            # The label in a token's URI is replaced, so this names the token.
            beside = newest.location if is_in_hsm(newest.location) else None
            etsi_endpoints.add_encryption_key(newest, beside)
            return newest, False
        if not authority.identifier:
            raise Refusal(Code.CONFLICT, f"the first key of {name} must be certified first")
        if not replace:
            raise Refusal(
                Code.CONFLICT,
                f"a key of {name} already waits for its certificate; --replace abandons it",
            )
    return add_key(authority, actor, now, token), True


def _is_root(name: str) -> bool:
    trust = stored_trust()
    return name == "root" or (trust is not None and name == common_name(trust.root))


def schedule(key: AuthorityKey, new: AuthorityCertificate, trust: Trust, now: int) -> None:
    """Set when `key` takes over from its authority's earlier keys. The caller saves it."""
    if key.authority.keys.filter(generation__gt=key.generation).exists():
        raise Refusal(Code.CONFLICT, f"{key.authority.name} has abandoned this key for a newer one")
    _set_turn(key, new, trust, now)


def redate_handovers(local: LocalAuthority, now: Now) -> None:
    """A key that was installed by a clock that was ahead would take over as much too late."""
    if local.entry.claims.keys[-1].active_from <= now or not _misdated(local, now):
        return
    with reconfigure(now):
        trust = local.directory.trust
        for key in _misdated(local, now):  # again, since another replica may have come first
            _set_turn(key, trust.certify(key.certificate or b""), trust, now)
            key.save(update_fields=["active_from", "scheduled_at"])
            audit.record(local.name, "scheduler", "installed", "", describe_turn(key, now), now)


def _misdated(local: LocalAuthority, now: Now) -> list[AuthorityKey]:
    """The first such key, and each that waits for its turn behind it."""
    waiting = list(local.record.keys.filter(active_from__gt=now).order_by("generation"))
    for position, key in enumerate(waiting):
        if timekeeping.was_ahead(key.scheduled_at, _title(key), now):
            return waiting[position:]
    return []


def describe_turn(key: AuthorityKey, now: int) -> str:
    when = show_time(key.active_from) if key.active_from > now else "now"
    return f"{_title(key)}, in use from {when}"


def _title(key: AuthorityKey) -> str:
    return f"key {key.generation} of {key.authority.name}"


def _set_turn(key: AuthorityKey, new: AuthorityCertificate, trust: Trust, now: int) -> None:
    authority, now = key.authority, Now(now).present
    key.scheduled_at = now
    rows = authority.keys.filter(generation__lt=key.generation).exclude(certificate=None)
    rows = rows.order_by("generation")
    earlier = [(row, trust.certify(row.certificate or b"")) for row in rows]
    live = [certificate for _, certificate in earlier if not trust.is_revoked(certificate)]
    # A key that was revoked before its turn came has no turn to pass on.
    passed_over = [row for row, c in earlier if 0 < trust.revoked_at(c) < row.active_from]
    begun = [(row, c) for row, c in earlier if row.active_from <= now and row not in passed_over]
    if not earlier:
        return
    if not live or (begun and live[-1].subject.generation < begun[-1][0].generation):
        key.active_from = now  # the key in use is revoked, and has no successor but this
        return
    directory = current_node().directory
    entry = directory.entries[authority.identifier]
    since = _handover(authority, entry, directory, live[-1].period.end, now)
    key.active_from = max([since, *(r.active_from for r, _ in earlier if r not in passed_over)])
    if key.active_from >= new.period.end:
        when = show_time(key.active_from)
        raise Refusal(Code.EXPIRED, f"the certificate would expire before it takes over, {when}")
    rows.filter(pk__in=[row.pk for row in passed_over]).update(active_from=key.active_from)


def _handover(
    authority: Authority, entry: VerifiedEntry, directory: Directory, old_end: int, now: int
) -> int:
    """After everything that the old key has signed, or can sign before the new one is known.

    So nothing has to lock out the requests that race with the install.
    """
    ltcas = [x for x in directory.entries.values() if x.role is Role.LTCA]
    served = {Role.LTCA: [entry], Role.PCA: [x for x in ltcas if entry.trusts(x)]}
    policies = [policy for ltca in served.get(entry.role, []) for policy in ltca.all_policies]
    since = now + NOTICE + max((policy.reach for policy in policies), default=0)
    if entry.role is Role.PCA:
        since = max([since, *(_last_spent(authority, ltca) for ltca in ltcas)])
    if entry.role is not Role.RA:
        # Midnight is a boundary of every P3 grid, also of one that a domain adopts later.
        since = -(-since // DAY) * DAY
    # If the old certificate will not last that long, its last boundary is all that is left.
    step = math.lcm(60, *(p.refill_interval for p in policies if p.kind == "P3"))
    return min(since, (old_end - 10) // step * step)


def _last_spent(authority: Authority, ltca: VerifiedEntry) -> int:
    """Tickets of a domain that it no longer serves may reach further than any policy here."""
    tables = [model for model in apps.get_models() if issubclass(model, SpentTicket)]
    spent = (t._default_manager.filter(authority=authority, issuer=ltca.id) for t in tables)
    return max(rows.aggregate(last=Max("end"))["last"] or 0 for rows in spent)
