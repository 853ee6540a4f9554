"""Going back in time, by a restore, a snapshot or a database that is recovered to an earlier point.

Only a restore tells the node. It finds out about the others from its peers and its saved CRLs.
"""

import logging
import secrets
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from django.contrib.sessions.models import Session

from authority import audit, clock
from authority.clock import Now
from authority.federation import check_ins, copies, peers
from authority.federation.check_ins import Contact
from authority.issuance import freeze
from authority.models import Authority, NodeState, PeerContact, Recovery
from authority.node import LocalAuthority, current_node
from authority.node.configuration import reconfigure
from authority.operators import service_tokens
from authority.revocation import crls, saved_crls
from authority.storage.transactions import atomic
from operations.backups import taking_back
from operations.backups.taking_back import ACTOR, LEAD, Outcome
from vehicles.registry import lapse_all_proposals, void_unused_tokens
from vpki.errors import Code, Refusal, SecmaceError
from vpki.period import show_time
from vpki.protocol.copies import Copies

logger = logging.getLogger(__name__)

# From a peer of an older release, or one that has not met this authority.
_KEEPS_NOTHING = (Code.NOT_FOUND, Code.UNTRUSTED)


def begin(since: int, actor: str, now: Now) -> int:
    """The node knows nothing after `since`. Returns how many enrolment tokens this made void.

    All in one transaction, so that a crash cannot make it forget that it has forgotten.
    """
    authorities = current_node().authorities()
    resumed = max([now.present, *(local.entry.claims.sequence for local in authorities)]) + LEAD
    with atomic(across_shards=True):
        with reconfigure(now, lowest_sequence=resumed, must_publish=False) as state:
            state.closed = True
            begin_epoch()
        for local in authorities:
            Recovery.objects.filter(authority_id=local.pk).delete()
            Recovery.objects.create(
                authority_id=local.pk,
                restored_at=now.latest,
                backup_taken_at=since,
                entry=local.entry.jws,
                resumed_sequence=resumed,
            )
        freeze.freeze_after_restore(actor, now, since)
        service_tokens.pause_all()
        Session.objects.all().delete()
        lapse_all_proposals()
        return void_unused_tokens()


def begin_epoch() -> None:
    """It tells the peers to keep what the node signed before."""
    Authority.objects.update(epoch=secrets.token_hex(8))


def reopen(actor: str, now: int) -> list[str]:
    """Returns the names of the service tokens that work again."""
    with reconfigure(now, must_publish=False) as state:
        was_closed, state.closed = state.closed, False
        paused = list(service_tokens.all_tokens().filter(paused=True, revoked_at=None))
        for token in paused:
            service_tokens.resume_token(token, actor, now)
        if was_closed:
            audit.record("", actor, "node-reopened", "", "", now)
    return [token.name for token in paused]


def check_at_start(now: Now) -> None:
    """The home may have outlasted a database that went back, and then its CRLs show that."""
    PeerContact.objects.update(checked=False)
    for local in current_node().authorities():
        deltas = [saved_crls.read(local, key_id, now, delta=True) for key_id in local.keys]
        if taking_back.is_forgotten(local, "", filter(None, deltas)):
            dates = (crls.published(key).values_list("this_update") for key in local.keys.values())
            _notice(local, max((d for rows in dates for (d,) in rows[:1]), default=0), "its home")
            take_files(saved_crls.read_all(saved_crls.folder()), now, Outcome())
    resent = list(PeerContact.objects.exclude(unanswered="").values_list("pk", flat=True))
    failures = consult_peers(now).failures
    if PeerContact.objects.filter(pk__in=resent, unanswered="").exists():
        consult_peers(clock.now())  # a new one, which no snapshot from before this start knows
    if failures and not PeerContact.objects.filter(checked=True).exists():
        logger.warning("no peer answers, so the node could not check that it has not gone back")


def take_files(files: dict[str, bytes], now: int, outcome: Outcome) -> list[str]:
    """Returns why each that is of no use is not."""
    unusable = []
    for name, document in files.items():
        try:
            taking_back.take(document, name, now, outcome)
        except Refusal as refusal:
            unusable.append(str(refusal))
    return unusable


def consult_peers(now: Now, outcome: Outcome | None = None) -> Outcome:
    """Check in, and recover from each peer that keeps something which the database lacks."""
    outcome, contacts = outcome or Outcome(), check_ins.check_in(now)
    if news := [contact for contact in contacts if contact.is_news]:
        first = min(news, key=lambda contact: contact.row.agreed_at)
        _notice(first.local, first.row.agreed_at, first.peer.name)
    to_ask = []
    for contact in contacts:
        error = contact.error
        if error and not isinstance(error, Refusal):
            outcome.failures[contact.peer.id] = f"{contact.peer.name}: {error}"
        elif contact.forgotten or _is_unasked(contact) or (error and not contact.row.checked):
            to_ask.append(contact)
        elif not isinstance(error, Refusal):
            check_ins.agree(contact, now)
        elif error.code not in _KEEPS_NOTHING:
            outcome.failures[contact.peer.id] = f"{contact.peer.name}: {error}"
    try:
        if to_ask:
            _recover_from(to_ask, outcome)
    finally:
        for local in current_node().authorities():
            freeze.review(local, clock.now(), has_learnt=bool(to_ask))
    return outcome


def _notice(local: LocalAuthority, since: int, witness: str) -> None:
    now, said = clock.now(), f"{witness} keeps what {local.name} signed after {show_time(since)}"
    with atomic(across_shards=True):
        NodeState.objects.select_for_update().first()
        if not Authority.objects.filter(pk=local.pk, epoch=local.record.epoch).exists():
            return  # another replica has come first
        logger.error("the node has gone back in time: %s", said)
        begin(since, ACTOR, now)
        audit.record("", ACTOR, "node-went-back", "", said, now)
    audit.set_lost_checkpoint_aside(now)


def _is_unasked(contact: Contact) -> bool:
    return contact.peer.id in copies.unanswered(contact.local)


def _recover_from(contacts: list[Contact], outcome: Outcome) -> None:
    for contact in contacts:  # first, since it needs no right clock
        if contact.forgotten:
            taking_back.take_entry(_fresh(contact), contact.forgotten.entry, clock.now())
    peers.refresh_directory(clock.now())  # for the root's newer CRLs, and for peers' new keys
    answers: list[tuple[Contact, Copies]] = []
    with ThreadPoolExecutor(8) as pool:
        directory, now = current_node().directory, clock.now()
        asked = [
            (x, pool.submit(copies.ask_for_copies, x.local, directory.entries[x.peer.id], now))
            for x in contacts
        ]
        for contact, answer in asked:
            try:
                answers.append((contact, answer.result()))
            except SecmaceError as error:
                if contact.forgotten or getattr(error, "code", None) not in _KEEPS_NOTHING:
                    outcome.failures[contact.peer.id] = f"{contact.peer.name}: {error}"
                else:
                    answers.append((contact, Copies("", [])))
    for contact, kept in answers:
        local = _fresh(contact)
        if not _is_unasked(contact) and taking_back.is_forgotten(local, kept.entry, kept.documents):
            _notice(local, contact.row.agreed_at, contact.peer.name)
    wanted = [(contact, kept) for contact, kept in answers if _is_unasked(contact)]
    for contact, kept in wanted:
        for entry in taking_back.own_entries(contact.local, kept):
            taking_back.take_entry(_fresh(contact), entry, clock.now())
    documents = [(contact, document) for contact, kept in wanted for document in kept.documents]
    # The lists last: they name the same vehicles as the CRLs, but do not say what happened to them.
    documents.sort(key=lambda each: taking_back.own_list(each[0].local, each[1]) is not None)
    for contact, document in documents:
        with suppress(Refusal):  # such as the CRL of a key that was made in the lost hours
            taking_back.take(document, contact.peer.name, clock.now(), outcome)
    for contact, _ in wanted:
        recovery = Recovery.objects.filter(authority_id=contact.local.pk)
        recovery.update(answered=[*recovery.get().answered, contact.peer.id])
    for contact, _ in answers:
        check_ins.agree(contact, clock.now())


def _fresh(contact: Contact) -> LocalAuthority:
    return current_node().authority(contact.local.name)
