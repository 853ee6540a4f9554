"""After a restore: putting back what the LTCA's own CRLs and lists of revoked tickets say."""

from collections.abc import Sequence

from authority.models import Reason, Revocation
from authority.node import Host, HostKey, timekeeping
from authority.revocation import crls
from authority.storage import shards
from ltca.eviction import evict, revoke_tickets
from ltca.models import ListedTicket, Ticket
from vehicles.ltcs import note_ltc_end
from vehicles.models import CompromisedKey, Ltc, Vehicle
from vehicles.registry import lock_vehicle
from vpki.protocol.tickets import RevokedTicket
from vpki.revocation import CrlEntry

_ACTOR, _WHY = "recovery", "it had been revoked before the restore"
_SOURCE = Vehicle.Source.RESTORE


def recover_ltcs(host: Host, key: HostKey, entries: Sequence[CrlEntry], now: int) -> int:
    """`entries` are those that the database lacks. Returns how many are back in force."""
    recovered, past = 0, timekeeping.surely_past(now)  # the clock may be ahead
    for serial, revoked_at, _, reason in entries:
        with shards.atomic():
            ltc = Ltc.objects.filter(serial=serial).first()
            vehicle = lock_vehicle(ltc.vehicle_id) if ltc else None
            # Of an LTC that was issued after the backup, only its issuer's end is known.
            expires = ltc.end if ltc else key.certificate.period.end
            revocation = Revocation(
                key_id=key.pk,
                serial=serial,
                revoked_at=min(revoked_at, now),
                expires=expires,
                reason=reason,
            )
            recovered += crls.revoke(host, [revocation], now, valid_at=past)
            if ltc is None or vehicle is None:
                continue
            Ltc.objects.filter(pk=ltc.pk, revoked_at=None).update(revoked_at=revocation.revoked_at)
            note_ltc_end(vehicle)
            if reason == Reason.KEY_COMPROMISE:
                CompromisedKey.objects.get_or_create(
                    authority_id=host.pk, public_key=ltc.public_key
                )
            if reason != Reason.SUPERSEDED:  # which only says that the vehicle enrolled again
                evict(host, vehicle, _WHY, _ACTOR, now, Reason(reason), source=_SOURCE)
                held = Ticket.of_vehicle(vehicle.pk).filter(
                    end__gt=max(past, revocation.revoked_at)
                )
                revoke_tickets(held, revocation.revoked_at)
    return recovered


def recover_tickets(host: Host, listed: Sequence[RevokedTicket], now: int) -> int:
    recovered, past = 0, timekeeping.surely_past(now)
    for each in (each for each in listed if each.end > past):
        with shards.atomic():
            ticket = Ticket.objects.filter(authority_id=host.pk, end=each.end, ik=each.ik).first()
            if ticket is None:  # it was issued after the backup
                recovered += ListedTicket.objects.get_or_create(
                    authority_id=host.pk, end=each.end, ik=each.ik
                )[1]
            elif ticket.revoked_at is None:
                if ticket.vehicle:  # the list does not say whether only its unit was replaced
                    evict(host, ticket.vehicle, _WHY, _ACTOR, now, source=_SOURCE)
                recovered += 1
                revoke_tickets(Ticket.objects.filter(shard=ticket.shard, pk=ticket.pk), now)
    return recovered
