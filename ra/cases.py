"""What operators do with a case. The console and the commands both come through here."""

from django.contrib.auth.models import User

from authority import audit
from authority.federation import partners
from authority.models import AuditEntry, OperatorRole
from authority.node import LocalAuthority, mixed_releases
from authority.operators.accounts import TOKEN, require_role
from authority.operators.aliases import aliases_of
from authority.operators.logins import setters_of
from authority.operators.second_operator import require_another_person
from authority.storage.transactions import atomic
from ra.models import MAX_REASON_LENGTH, Case
from vpki.encoding.pem import read_binary
from vpki.errors import Code, Refusal
from vpki.formats.base import Message, Pseudonym
from vpki.formats.registry import read_accusation
from vpki.other_pkis.describing import whose
from vpki.protocol import evidence

READERS = (OperatorRole.RA_ANALYST, OperatorRole.RA_APPROVER, OperatorRole.RA_IDENTITY_VIEWER)


def file_case(
    local: LocalAuthority,
    user: User,
    data: bytes,
    action: Case.Action,
    reason: str,
    now: int,
    signer: bytes | None = None,
) -> Case:
    """`data` is a pseudonym or a signed message of either format: raw, PEM, hex or base64.

    A message that names its pseudonym by digest also needs that pseudonym, as `signer`.
    """
    require_role(user, local, OperatorRole.RA_ANALYST)
    if action in Case.NEW_ACTIONS:  # an older replica would take either for `evict`
        mixed_releases.require_none(f"the action {action}")
    reason = check_reason(reason)
    pseudonym, message = read_own(local, data, signer)
    with atomic():
        case = Case.objects.create(
            authority_id=local.pk,
            action=action,
            reason=reason,
            pseudonym=pseudonym.encoded,
            serial=pseudonym.serial,
            message=read_binary(data) if message else None,
            filed_by=user,
            filed_at=now,
        )
        record(local, user.username, "case-filed", case, f"{action}: {reason}", now)
    return case


def read_own(
    local: LocalAuthority, data: bytes, signer: bytes | None = None
) -> tuple[Pseudonym, Message | None]:
    """Under a PCA of the directory. Of any other, the refusal says whose it is."""
    try:
        pseudonym, message = read_accusation(data, signer)
        local.directory.verify_pseudonym(pseudonym)
    except Refusal as refusal:
        if said := whose(partners.holdings(local), signer or data, local.directory):
            raise Refusal(Code.UNTRUSTED, said) from refusal
        raise
    return pseudonym, message


def approve(local: LocalAuthority, user: User, case: Case, now: int) -> None:
    """A periodic task runs it. Nothing has been asked of any other authority before this."""
    _decide(local, user, case, Case.State.RUNNING, "", now)


def reject(local: LocalAuthority, user: User, case: Case, reason: str, now: int) -> None:
    _decide(local, user, case, Case.State.REJECTED, check_reason(reason), now)


@atomic()
def cancel(local: LocalAuthority, user: User, case: Case, reason: str, now: int) -> None:
    """End a case that is not yet approved, or that waits for an authority that will not answer.

    One that has already evicted cannot be undone, so it ends as done. One that has revoked a
    part, or may have, says so in its note.
    """
    own = case.filed_by_id == user.pk and case.state == Case.State.FILED
    require_role(user, local, OperatorRole.RA_ANALYST if own else OperatorRole.RA_APPROVER)
    reason = check_reason(reason)
    open_states = [Case.State.FILED] if own else [Case.State.FILED, Case.State.WAITING]
    cases = Case.objects.filter(pk=case.pk, authority_id=local.pk, state__in=open_states)
    current = cases.select_for_update().first()
    if current is None:
        raise Refusal(Code.CONFLICT, f"{case} is running just now, or has ended")
    state, note = Case.State.CANCELLED, reason
    if current.revocation:
        state = Case.State.DONE
        note = f"The vehicle is evicted. An operator ended the wait for an authority: {reason}"
    elif current.revoked_so_far:
        note = f"{current.revoked_so_far} An operator ended the wait: {reason}"
    cases.update(state=state, note=note, finished_at=now)
    record(local, user.username, "case-cancelled", case, note, now)
    case.refresh_from_db()


def cancelled_by(case: Case) -> str:
    """Who ended it, or its wait for an authority. Empty if nobody did."""
    entries = AuditEntry.objects.filter(subject=f"case {case.uuid}", action="case-cancelled")
    return entries.values_list("actor", flat=True).first() or ""


def basis_of(case: Case) -> str:
    """What ties the key to the vehicle, once the case has named or evicted one."""
    evicted = case.action in Case.EVICTIONS and case.revocation
    if case.state in (Case.State.MISMATCH, Case.State.OTHER_PKI) or not (
        case.vehicle_id or evicted
    ):
        return ""
    hops = list(case.hops.all())
    names, replies = [hop.authority_name for hop in hops], [hop.reply for hop in hops]
    home = names[-1] if case.vehicle_id else case.revocation_asked_of
    return evidence.basis(evidence.on_word_of(names, replies), home, named=bool(case.vehicle_id))


def reveal_identity(local: LocalAuthority, user: User, case: Case, now: int) -> tuple[str, str]:
    """The vehicle's id and its domain."""
    require_role(user, local, OperatorRole.RA_IDENTITY_VIEWER)
    if case.authority_id != local.pk or not case.vehicle_id:
        raise Refusal(Code.NOT_FOUND, f"{case} has identified no vehicle")
    record(local, user.username, "identity-viewed", case, "", now)
    return case.vehicle_id, case.vehicle_domain


def export_evidence(local: LocalAuthority, user: User, case: Case, now: int) -> bytes:
    roles = [OperatorRole.RA_IDENTITY_VIEWER] if case.evidence_may_name else READERS
    require_role(user, local, *roles)
    if case.authority_id != local.pk or not case.evidence:
        raise Refusal(Code.NOT_FOUND, f"{case} has no evidence: {case.get_state_display().lower()}")
    record(local, user.username, "evidence-exported", case, "", now)
    return case.evidence.encode()


def record(
    local: LocalAuthority, actor: str, action: str, case: Case, detail: str, now: int
) -> None:
    audit.record(local.name, actor, action, f"case {case.uuid}", f"{case}. {detail}".strip(), now)


@atomic()
def _decide(
    local: LocalAuthority, user: User, case: Case, state: Case.State, note: str, now: int
) -> None:
    require_role(user, local, OperatorRole.RA_APPROVER)
    if case.filed_by_id == user.pk:
        raise Refusal(Code.NOT_PERMITTED, "nobody decides their own case; ask another operator")
    filer, setters = case.filed_by.username, setters_of(user)
    if doubt := aliases_of(user.username, setters).get(filer):
        raise Refusal(Code.NOT_PERMITTED, f"{doubt}; ask another operator")
    if filer in setters:
        raise Refusal(
            Code.NOT_PERMITTED,
            f"{filer} filed this case and had a hand in the password or authenticator of {user}; "
            "ask another operator, or have both reset by another superuser or from the shell",
        )
    if filer.startswith(TOKEN):
        require_another_person(filer, user)
    approved = state == Case.State.RUNNING
    undecided = Case.objects.filter(pk=case.pk, authority_id=local.pk, state=Case.State.FILED)
    if not undecided.update(
        state=state,
        note=note,
        decided_by=user,
        decided_at=now,
        finished_at=None if approved else now,
    ):
        raise Refusal(Code.CONFLICT, f"{case} has already been decided")
    record(local, user.username, "case-approved" if approved else "case-rejected", case, note, now)
    case.refresh_from_db()


def check_reason(reason: str) -> str:
    reason = reason.strip()
    if not reason or len(reason) > MAX_REASON_LENGTH or "\0" in reason:
        raise Refusal(Code.MALFORMED, f"give a reason, of at most {MAX_REASON_LENGTH:,} characters")
    return reason
