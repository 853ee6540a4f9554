"""After going back in time: putting back what the LTCA's own CRLs and lists of tickets say."""

from collections.abc import Sequence

from authority import clock
from authority.clock import Now
from authority.models import Reason, Revocation
from authority.node import LocalAuthority, LocalKey
from authority.revocation import crls
from authority.storage.transactions import atomic
from ltca import lifecycle
from ltca.eviction import evict, revoke_tickets
from ltca.kinds import Assignment
from ltca.ltcs.issuing import note_ltc_end
from ltca.models import ListedTicket, Ticket
from ltca.narrowing import set_kind
from vehicles.models import CompromisedKey, Ltc, Vehicle
from vehicles.registry import lock_vehicle, reinstate
from vpki.protocol.tickets import RevokedTicket
from vpki.revocation import CrlEntry

_ACTOR, _WHY = "recovery", "this had been decided before the restore"
_SOURCE = Vehicle.Source.RESTORE
_GUESSED = Reason.PRIVILEGE_WITHDRAWN  # a list of tickets gives no reason


def recover_ltcs(
    local: LocalAuthority, key: LocalKey, entries: Sequence[CrlEntry], now: int
) -> int:
    """Returns how many are back in force, or have their true reason again."""
    recovered, past = 0, Now(now).earliest  # the clock may be ahead
    recorded = dict(Revocation.objects.filter(key_id=key.pk).values_list("serial", "reason"))
    for serial, revoked_at, _, reason in entries:
        known = recorded.get(serial)
        if known is not None and (known != _GUESSED or reason == _GUESSED):
            continue
        with atomic(across_shards=True):
            ltc = Ltc.objects.filter(serial=serial).first()
            vehicle = lock_vehicle(ltc.vehicle_id) if ltc else None
            revocation = Revocation(
                key_id=key.pk,
                serial=serial,
                revoked_at=min(revoked_at, now),
                # Of an LTC that was issued after the backup, only its issuer's end is known.
                expires=ltc.end if ltc else key.certificate.period.end,
                reason=reason,
            )
            if known is None:
                recovered += crls.revoke(local, [revocation], now, valid_at=past)
            elif vehicle and vehicle.revocation_source == _SOURCE:
                own = Revocation.objects.filter(key_id=key.pk, serial=serial)
                recovered += own.update(reason=reason, listed_in=0)
                if reason == Reason.AFFILIATION_CHANGED:
                    reinstate(local, vehicle, "only its unit had been replaced", _ACTOR, now)
            if ltc and vehicle:
                _redo(local, vehicle, ltc, revocation, now)
    return recovered


def recover_tickets(local: LocalAuthority, listed: Sequence[RevokedTicket], now: int) -> int:
    recovered, past = 0, Now(now).earliest
    for each in (each for each in listed if each.end > past):
        with atomic(across_shards=True):
            ticket = Ticket.objects.filter(authority_id=local.pk, end=each.end, ik=each.ik).first()
            if ticket is None:  # it was issued after the backup
                recovered += ListedTicket.objects.get_or_create(
                    authority_id=local.pk,
                    end=each.end,
                    ik=each.ik,
                    defaults={"narrowed": bool(each.narrowed)},
                )[1]
            elif ticket.revoked_at is None and ticket.vehicle and each.narrowed:
                # To which kind, the list does not say.
                recovered += set_kind(local, ticket.vehicle, Assignment(), _WHY, _ACTOR, now)
                own = Ticket.objects.filter(shard=ticket.shard, pk=ticket.pk)
                recovered += revoke_tickets(own, now, narrowed=True)
            elif ticket.revoked_at is None:
                if ticket.vehicle:  # until a CRL says that only its unit was replaced
                    evict(local, ticket.vehicle, _WHY, _ACTOR, now, _GUESSED, source=_SOURCE)
                recovered += 1
                revoke_tickets(Ticket.objects.filter(shard=ticket.shard, pk=ticket.pk), now)
    return recovered


def _redo(
    local: LocalAuthority, vehicle: Vehicle, ltc: Ltc, revocation: Revocation, now: int
) -> None:
    """What happened to the vehicle, as the reason tells it."""
    reason, revoked_at = Reason(revocation.reason), revocation.revoked_at
    Ltc.objects.filter(pk=ltc.pk, revoked_at=None).update(revoked_at=revoked_at)
    note_ltc_end(vehicle)
    if reason == Reason.SUPERSEDED:  # it enrolled again, and keeps its tickets
        return
    if reason == Reason.KEY_COMPROMISE:
        CompromisedKey.objects.get_or_create(authority_id=local.pk, public_key=ltc.public_key)
    # A change of affiliation says that its unit was replaced.
    if reason != Reason.AFFILIATION_CHANGED and vehicle.status not in Vehicle.OUT_OF_USE:
        evict(local, vehicle, _WHY, _ACTOR, now, reason, source=_SOURCE)
    if reason == Reason.CESSATION_OF_OPERATION:
        lifecycle.retire(local, vehicle, _WHY, _ACTOR, now)
    # Not those of a unit that has been enrolled since the restore.
    old = vehicle.ltcs.filter(pk__lte=ltc.pk)
    held = Ticket.of_vehicle(vehicle.pk).filter(ltc__in=list(old))
    ended = max(Now(now).earliest, revoked_at - clock.skew())
    revoke_tickets(held.filter(end__gt=ended), revoked_at)
