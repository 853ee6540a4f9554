"""The hash-chained log of operator actions, resolutions and revocations.

No entry names both a pseudonym and a ticket or vehicle: reading the log must not replace a case.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from django.conf import settings
from django.db import DatabaseError, connection

from authority.models import AuditCheckpoint, AuditEntry, AuditHead
from authority.node import current_node
from authority.storage.paging import in_key_order
from authority.storage.transactions import atomic
from vpki.encoding.files import read_file, write_private
from vpki.encoding.wire import AuthorityId, Bytes32, Time
from vpki.errors import Code, Refusal, SecmaceError
from vpki.hashes import digest
from vpki.keys import jws

_COLUMNS = [field.attname for field in AuditEntry._meta.concrete_fields]
_APPEND = f"INSERT INTO authority_auditentry ({', '.join(_COLUMNS)}) VALUES "
_ROW = f"({', '.join(['%s'] * len(_COLUMNS))})"
_AT_ONCE = 1000
_MOVE_HEAD = "UPDATE authority_audithead SET sequence = %s, hash = %s WHERE id = 1"


class Checkpoint(jws.Claims, frozen=True):
    KIND = "audit-checkpoint"

    iss: AuthorityId
    sequence: int
    hash: Bytes32
    time: Time


class BrokenChain(SecmaceError):
    """The log is not what was written."""


@dataclass(frozen=True, slots=True)
class ChainState:
    entries: int
    signed_up_to: int


def lock() -> AuditHead:
    """Until the transaction ends. Whoever takes it next commits later."""
    return AuditHead.objects.select_for_update().get_or_create(pk=1)[0]


def record(authority: str, actor: str, action: str, subject: str, detail: str, now: int) -> int:
    """Call it inside the transaction that acts, and last, since it holds a lock until the end.

    Returns the entry's number.
    """
    return record_all(authority, actor, [(action, subject, detail)], now)


def record_all(authority: str, actor: str, events: Sequence[tuple[str, str, str]], now: int) -> int:
    """Each is an action, its subject and a detail. Returns the number of the first."""
    with atomic(), connection.cursor() as cursor:
        head, actor = lock(), storable(actor)[:200]
        sequence, last = head.sequence, head.hash
        for start in range(0, len(events), _AT_ONCE):
            part, values = events[start : start + _AT_ONCE], list[str | int | bytes]()
            for action, subject, detail in part:
                sequence += 1
                subject, detail = storable(subject)[:200], storable(detail)
                entry = AuditEntry(sequence, now, authority, actor, action, subject, detail)
                entry.hash = last = _hash(entry, last)
                values += (getattr(entry, column) for column in _COLUMNS)
            # Not by the ORM: an eviction makes a dozen entries.
            cursor.execute(_APPEND + ", ".join([_ROW] * len(part)), values)
        cursor.execute(_MOVE_HEAD, [sequence, last])
    return head.sequence + 1


def change(old: object, new: object) -> str:
    """The detail of an entry for a setting."""
    return f"from {old or 'none'} to {new or 'none'}"


def checkpoint_file() -> Path:
    """The newest checkpoint, kept outside the database so that cutting off the log's end shows."""
    return Path(settings.SECMACE_HOME, "audit-checkpoint.jws")


def write_checkpoint(now: int) -> None:
    head, authorities = AuditHead.objects.first(), current_node().authorities()
    if head is None or not authorities or AuditCheckpoint.objects.filter(pk=head.sequence).exists():
        return
    # Signing on top of a log that was rewritten since the last checkpoint would bless it.
    verify_log(recent_only=True)
    token = authorities[0].sign(Checkpoint(authorities[0].id, head.sequence, head.hash, now), now)
    AuditCheckpoint.objects.get_or_create(pk=head.sequence, defaults={"jws": token})
    write_private(checkpoint_file(), token.encode())


def set_lost_checkpoint_aside(now: int) -> None:
    """When the database has gone back, the file speaks of entries that it no longer has."""
    try:
        _verify([], recent_only=True)
    except BrokenChain as broken:
        if (file := checkpoint_file()).exists():
            kept = file.rename(file.with_name(f"audit-checkpoint-lost-{now}.jws"))
            record("", "recovery", "audit-entries-lost", "", f"{broken}; see {kept.name}", now)
    if known_fault():  # which may have been only that
        with suppress(BrokenChain):
            verify_log()


def known_fault() -> str:
    return AuditHead.objects.values_list("fault", flat=True).first() or ""


def verify_log(kept: Iterable[str] = (), *, recent_only: bool = False) -> ChainState:
    """`kept` are checkpoints that were copied elsewhere. `recent_only` starts at the last one.

    A fault is remembered until a check of the whole log passes.
    """
    copies = [_read_checkpoint(token.strip()) for token in kept]  # a wrong file is no such fault
    try:
        state = _verify(copies, recent_only)
    except BrokenChain as broken:
        _note_fault(str(broken))
        raise
    if not recent_only:
        _note_fault("")
    return state


def _note_fault(fault: str) -> None:
    if known_fault() != fault:
        with suppress(DatabaseError), atomic():  # a read-only copy can be checked too
            AuditHead.objects.update_or_create(pk=1, defaults={"fault": fault})


def _verify(copies: list[Checkpoint], recent_only: bool) -> ChainState:
    stored = AuditCheckpoint.objects.order_by("-sequence").values_list("jws", flat=True)
    tokens = []
    if checkpoint_file().exists():
        tokens.append(read_file(checkpoint_file()).decode(errors="replace"))
    tokens += stored[:1] if recent_only else stored
    checkpoints = copies + [_read_checkpoint(token.strip()) for token in tokens]
    expected: dict[int, set[bytes]] = {}
    for checkpoint in checkpoints:
        expected.setdefault(checkpoint.sequence, set()).add(checkpoint.hash)
    signed_up_to = max(expected, default=0)
    if head := AuditHead.objects.first():
        expected.setdefault(head.sequence, set()).add(head.hash)

    sequence, previous = 0, bytes(32)
    if recent_only and checkpoints:
        sequence = min(checkpoint.sequence for checkpoint in checkpoints) - 1
        before = AuditEntry.objects.filter(pk=sequence).first()
        previous = before.hash if before else previous
    for entry in in_key_order(AuditEntry.objects.filter(pk__gt=sequence)):
        sequence += 1
        if entry.sequence != sequence:
            raise BrokenChain(f"audit entry {sequence} has been removed")
        if entry.hash != _hash(entry, previous):
            raise BrokenChain(f"audit entry {sequence} has been altered")
        if expected.get(sequence, {entry.hash}) != {entry.hash}:
            raise BrokenChain(f"the audit log has been rewritten at or before entry {sequence}")
        previous = entry.hash
    if sequence < max(expected, default=0):
        raise BrokenChain(f"audit entries {sequence + 1} to {max(expected)} have been removed")
    return ChainState(sequence, signed_up_to)


def _read_checkpoint(token: str) -> Checkpoint:
    try:
        signed = jws.read(token, Checkpoint)
        entry = current_node().own_entries.get(signed.unverified.iss)
        # A key that has since expired or been revoked still shows what the log then held.
        for certificate in entry.certificates if entry else ():
            if certificate.key_id == signed.key_id:
                return signed.verify(certificate.public_key)
        raise Refusal(Code.UNTRUSTED, "its signer is no authority of this node")
    except Refusal as refusal:
        raise BrokenChain(f"an audit checkpoint is false: {refusal}") from refusal


def _hash(entry: AuditEntry, previous: bytes) -> bytes:
    fields = (entry.authority, entry.actor, entry.action, entry.subject, entry.detail)
    return digest("audit-entry", previous, str(entry.sequence), str(entry.time), *fields)


def storable(text: str) -> str:
    return text.replace("\0", "\ufffd").encode(errors="replace").decode()
