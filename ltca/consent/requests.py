"""An RA's requests for an identity or an eviction: given at once, or after an operator's word.

Nothing here names a ticket or a vehicle. The audit entries are what `transparency` counts.
"""

from django.contrib.auth.models import User
from django.db.models import QuerySet

from authority import audit, clock
from authority.clock import Now
from authority.models import OperatorRole
from authority.node import LocalAuthority
from authority.node.retention import delete_in_steps
from authority.operators.accounts import require_role
from authority.storage.transactions import atomic
from ltca.consent import rules
from ltca.models import RaRequest
from vpki.errors import Code, Refusal, printable
from vpki.hashes import digest
from vpki.period import DAY, show_time
from vpki.protocol.resolution import Evict, ResolveTicket

MOST_WAITING = 1000  # of one RA
VISITOR_TRACED = "visitor-traced"
Kind, State = RaRequest.Kind, RaRequest.State
_OPEN = (State.WAITING, State.AGREED)


def admit(local: LocalAuthority, command: ResolveTicket | Evict, ik: bytes, now: int) -> None:
    """Refuses unless the RA may have it now. Asking again counts once."""
    now = Now(now)
    with atomic():
        audit.lock()  # so that parallel commands cannot pass a cap together
        request = _find_or_open(local, command, ik, now)
        if request.state in _OPEN:
            _move_on(local, request, command, now)
    if request.state in _OPEN:
        end = _end(local, request)
        detail = (
            f"it waits for an operator of {local.name} to agree to the {request.noun}, "
            f"until {show_time(end)}"
            if now.present < end
            else f"the {request.noun} has lapsed by the clock of {local.name} alone; if that "
            "clock is right, its operator runs `secmace clock confirm`"
        )
        raise Refusal(Code.AWAITS_CONSENT, detail, has_grounds=request.number is not None)
    if request.state == State.REFUSED:
        detail = f"its operator's reason against the {request.noun}: {request.answer}"
        raise Refusal(Code.CONSENT_REFUSED, detail)
    if request.state == State.LAPSED:
        detail = f"the {request.noun} was not agreed to at {local.name}, and fetched, in time"
        raise Refusal(Code.CONSENT_REFUSED, detail)


def note_visitor(local: LocalAuthority, command: ResolveTicket, now: int) -> None:
    """That names no vehicle, and needs no consent."""
    ra = local.directory.get(command.iss)
    _log(local, ra.name, [(VISITOR_TRACED, f"case {command.case}", f"RA {ra.id}")], now)


def waiting(local: LocalAuthority, now: int) -> QuerySet[RaRequest]:
    since = Now(now).present - rules.in_force(local).lapse
    return _own(local).filter(state=State.WAITING, asked_at__gt=since).order_by("pk")


@atomic()
def decide(
    local: LocalAuthority, user: User, pk: int, agrees: bool, reason: str, now: int
) -> RaRequest:
    require_role(user, local, OperatorRole.LTCA_OPERATOR)
    if not 0 < len(reason := printable(reason).strip()) <= 2000:
        raise Refusal(Code.MALFORMED, "give a reason, of at most 2,000 characters")
    audit.lock()
    if (request := waiting(local, now).filter(pk=pk).first()) is None:
        raise Refusal(Code.CONFLICT, f"no request {pk} waits: it may have been decided, or lapsed")
    request.answer = reason
    _set(local, request, State.AGREED if agrees else State.REFUSED, user.username, reason, now)
    return request


def expire(local: LocalAuthority, now: int) -> None:
    earliest = Now(now).earliest
    before = earliest - rules.in_force(local).lapse
    if (unanswered := _own(local).filter(state=State.WAITING, asked_at__lte=before)).exists():
        with atomic():
            audit.lock()
            for request in unanswered.all():
                _set(local, request, State.LAPSED, "scheduler", "", now)
    # After this, the ticket's own record is gone.
    kept = local.entry.claims.resolution_period + rules.LONGEST_LAPSE
    delete_in_steps(_own(local).filter(asked_at__lte=earliest - kept))


def _own(local: LocalAuthority) -> QuerySet[RaRequest]:
    return RaRequest.objects.filter(authority_id=local.pk)


def _find_or_open(
    local: LocalAuthority, command: ResolveTicket | Evict, ik: bytes, now: Now
) -> RaRequest:
    kind = Kind.EVICTION if isinstance(command, Evict) else Kind.IDENTITY
    # With the ticket, or consent for one would open every ticket under that case's id.
    key = digest("ra-request", command.iss, command.case, ik, kind.value)
    if request := RaRequest.objects.filter(digest=key).first():
        return request
    ra, rule = local.directory.get(command.iss), rules.in_force(local)
    own = _own(local).filter(ra=ra.id)
    most = rule.evictions if kind == Kind.EVICTION else 0 if rule.identify else rule.identifications
    # By the earliest time, so that no jump of the clock starts a new day.
    today = own.filter(kind=kind, given_freely_at__gt=now.earliest - DAY)
    free = most is None or today.count() < most
    if not free and waiting(local, now).filter(ra=ra.id).count() >= MOST_WAITING:
        detail = f"{MOST_WAITING:,} requests of {ra.name} already wait at {local.name}"
        raise Refusal(Code.RATE_LIMITED, detail, retry_after=60)
    request = RaRequest.objects.create(
        authority_id=local.pk,
        digest=key,
        ra=ra.id,
        ra_name=ra.name,
        case=command.case,
        kind=kind,
        state=State.GIVEN if free else State.WAITING,
        asked_at=now.present,
        given_freely_at=now.known.watermark if free else None,
    )
    steps = ("asked", "given") if free else ("asked",)
    _log(local, ra.name, [_event(request, step, "") for step in steps], now)
    return request


def _end(local: LocalAuthority, request: RaRequest) -> int:
    """Consent ends too, so that a key which is stolen later finds no old one to use."""
    lapse = rules.in_force(local).lapse
    return request.asked_at + (2 * lapse if request.state == State.AGREED else lapse)


def _move_on(
    local: LocalAuthority, request: RaRequest, command: ResolveTicket | Evict, now: Now
) -> None:
    end = _end(local, request)
    # A clock that is ahead holds the request up, but does not end it (rule 11).
    if end <= min(now.present, max(now.known.watermark, now.known.confirmed)):
        return _set(local, request, State.LAPSED, request.ra_name, "", now)
    if request.state == State.AGREED and now.present < end:
        return _set(local, request, State.GIVEN, request.ra_name, "", now)
    # What an operator has read never changes.
    if command.grounds and request.number is None and request.state == State.WAITING:
        request.number, request.reason = command.grounds.number, command.grounds.reason
    if request.asked_at > now.present + clock.skew():  # by a clock that was ahead
        request.asked_at = now.present
    return request.save()


def _set(
    local: LocalAuthority,
    request: RaRequest,
    state: RaRequest.State,
    actor: str,
    reason: str,
    now: int,
) -> None:
    request.state = state
    request.save()
    _log(local, actor, [_event(request, state, reason)], now)


def _log(local: LocalAuthority, actor: str, events: list[tuple[str, str, str]], now: int) -> None:
    """Never in the past, for which a report may have been published."""
    audit.record_all(local.name, actor, events, Now(now).present)


def _event(request: RaRequest, step: str, reason: str) -> tuple[str, str, str]:
    number = "" if request.number is None else f"(its case {request.number})"
    detail = " ".join(filter(None, ["RA", request.ra, number, reason]))
    return f"{request.kind}-{step}", f"case {request.case}", detail
