"""Checking in with the peers, which tells a node their time and whether it has gone back.

Each peer keeps an authority's last check-in. One that its database does not know is from lost time.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from authority import clock
from authority.federation import copies, peers
from authority.models import PeerContact, PeerCopy
from authority.node import LocalAuthority, current_node, health, timekeeping
from authority.storage.transactions import atomic
from vpki.directory.entries import VerifiedEntry
from vpki.errors import BadAnswer, Code, Refusal, SecmaceError
from vpki.keys import jws
from vpki.protocol.calls import post_unverified
from vpki.protocol.copies import CHECK_IN, CheckIn, CheckInAnswer, CheckInCall
from vpki.protocol.messages import new_nonce


@dataclass(slots=True)
class Contact:
    """One authority's check-in with one peer."""

    local: LocalAuthority
    peer: VerifiedEntry
    row: PeerContact  # as it was when the check-in left
    error: SecmaceError | None = None
    forgotten: CheckIn | None = None  # what the peer keeps, if the database does not know it

    @property
    def is_news(self) -> bool:
        """Whether it shows that the node has gone back since it last found that out."""
        if self.forgotten is None:
            return False
        return self.local.record.epoch in (self.row.epoch, self.forgotten.epoch)


def check_in(now: int) -> list[Contact]:
    """With every neighbour. Call `agree` on each, once nothing is left to recover from it."""
    pairs = [
        (local, peer) for local in current_node().authorities() for peer in copies.neighbours(local)
    ]
    contacts = [_prepare(local, peer, now) for local, peer in pairs]
    origins = {}  # by the monotonic clock, since the other may jump during the round
    with ThreadPoolExecutor(8) as pool:
        for contact, call in [(x, pool.submit(_call, x)) for x in contacts if not x.error]:
            try:
                origins[contact.peer.name], kept = call.result()
            except SecmaceError as error:
                contact.error = error
                continue
            sent = jws.read(contact.row.unanswered, CheckIn).unverified
            newest = PeerContact.objects.get(pk=contact.row.pk).serial  # replicas check in too
            if kept.serial > newest or (kept.serial == sent.serial and kept != sent):
                contact.forgotten = kept
    now, at = clock.now(), time.monotonic()
    timekeeping.hear({name: round(origin + at) - now for name, origin in origins.items()}, now)
    return contacts


def agree(contact: Contact, now: int) -> None:
    fields: dict[str, object] = {"agreed_at": now, "checked": True}
    if not contact.error:
        serial = contact.forgotten.serial if contact.forgotten else contact.row.serial
        epoch = current_node().authority(contact.local.name).record.epoch
        fields |= {"serial": serial, "unanswered": "", "epoch": epoch}
    PeerContact.objects.filter(pk=contact.row.pk, serial=contact.row.serial).update(**fields)


def answer(local: LocalAuthority, call: CheckInCall, now: int) -> str:
    if clock.Now(now).is_set_back:  # the peer may have the same clock, and no means to tell
        raise Refusal(Code.UNAVAILABLE, health.clock_fault(now, None))
    signed = jws.read(call.jws, CheckIn)
    claimed = signed.unverified
    if claimed.entry != local.directory.get(claimed.iss).jws:
        if VerifiedEntry.verify(claimed.entry, local.directory.trust).id != claimed.iss:
            raise Refusal(Code.UNTRUSTED, "the check-in has another authority's entry")
        peers.learn_entry(claimed.entry, claimed.iss, now)
    owner = current_node().directory.get(claimed.iss)
    if signed.verify(owner.certificate(signed.key_id).public_key).aud != local.id:
        raise Refusal(Code.WRONG_TARGET, "the check-in is addressed to another authority")
    with atomic():
        kept, _ = PeerCopy.objects.select_for_update().get_or_create(
            peer=owner.id, path=CHECK_IN, epoch=local.id, defaults={"version": "0", "document": b""}
        )
        if claimed.serial > int(kept.version):
            kept.version, kept.document = str(claimed.serial), call.jws.encode()
            kept.save()
            copies.drop_older(owner)
    reply = CheckInAnswer(
        iss=local.id, aud=owner.id, nonce=call.nonce + 1, time=now, kept=kept.document.decode()
    )
    return local.sign(reply, now)


def _prepare(local: LocalAuthority, peer: VerifiedEntry, now: int) -> Contact:
    """It is stored before it leaves, and sent again until the peer has taken it."""
    rows = PeerContact.objects.filter(authority_id=local.pk, peer=peer.id)
    row, _ = rows.get_or_create(authority_id=local.pk, peer=peer.id, defaults={"agreed_at": now})
    while not row.unanswered:
        claims = CheckIn(
            iss=local.id,
            aud=peer.id,
            serial=row.serial + 1,
            nonce=new_nonce(),
            epoch=local.record.epoch,
            entry=local.entry.jws,
        )
        try:
            token = local.sign(claims, now)
        except SecmaceError as error:
            return Contact(local, peer, row, error)
        rows.filter(serial=row.serial, unanswered="").update(serial=claims.serial, unanswered=token)
        row = rows.get()
    return Contact(local, peer, row)


def _call(contact: Contact) -> tuple[float, CheckIn]:
    """The peer's time less the monotonic clock's, and what the peer keeps."""
    local, peer, call = (
        contact.local,
        contact.peer,
        CheckInCall(contact.row.unanswered, new_nonce()),
    )
    body = post_unverified(peers.transport, peer, CHECK_IN, call, CheckInAnswer.LIMIT)
    signed = jws.read(body, CheckInAnswer)
    reply = signed.verify(peer.certificate(signed.key_id).public_key)
    if (reply.iss, reply.aud, reply.nonce) != (peer.id, local.id, call.nonce + 1):
        raise BadAnswer("it answers another check-in")
    origin, kept = reply.time - time.monotonic(), jws.read(reply.kept, CheckIn)
    # By its own entry, since the key may be one that was made in the lost hours.
    own = VerifiedEntry.verify(kept.unverified.entry, local.directory.trust)
    claims = kept.verify(own.certificate(kept.key_id).public_key)
    if (own.id, claims.aud) != (local.id, peer.id):
        raise BadAnswer("it shows a check-in that it did not get from this authority")
    return origin, claims
