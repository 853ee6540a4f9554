"""Protocol 1: tickets for this domain's vehicles, one or many in a call."""

from collections.abc import Sequence

from authority import clock
from authority.node import LocalAuthority
from authority.storage import compiled_sql
from ltca import archive, kinds
from ltca.allocation import Choice, Free, allocate, only
from ltca.models import Ticket, shard_of_vehicle
from ltca.vehicle_limits import note_overlap
from vehicles.models import Ltc
from vpki.errors import Code, Refusal
from vpki.keys import decode_key, jws
from vpki.period import Period
from vpki.protocol.messages import TicketRequest, policy_tag

_OVERLAPPING = (
    'SELECT id, start, "end" FROM ltca_ticket '
    'WHERE shard = %s AND vehicle_id = %s AND "end" > %s AND start < %s'
)
Signed = tuple[TicketRequest, str]  # a verified request, and its JWS


def issue_ticket(
    local: LocalAuthority,
    ltc: Ltc,
    request: TicketRequest,
    signed: str,
    now: int,
    kind: str | None = None,
    planned: str | None = None,
) -> Ticket:
    """`kind` is what the station takes its own to be. Without it, the ticket is ordinary.

    `planned` is the tag of the policy that it expects.
    """
    return only(_issue(local, ltc, [(request, signed)], kind, planned, now))


def issue_batch(
    local: LocalAuthority,
    ltc: Ltc,
    tokens: Sequence[str],
    kind: str | None,
    now: int,
    planned: str | None = None,
) -> list[Ticket | Refusal]:
    """Each request is judged as if it had come alone, after those before it."""
    key, distinct = decode_key(ltc.public_key), dict[tuple[bytes, Period], Signed]()

    def read(token: str) -> tuple[bytes, Period] | Refusal:
        try:
            request = jws.read(token, TicketRequest).verify(key)
            request.require_for(local.id, now, clock.skew())
            if request.ltc != ltc.fingerprint:
                raise Refusal(Code.UNTRUSTED, "the request names another LTC than its batch")
            distinct.setdefault(asked := (request.target, request.period), (request, token))
        except Refusal as refusal:
            return refusal
        return asked

    every = [read(token) for token in tokens]
    issued = _issue(local, ltc, list(distinct.values()), kind, planned, now) if distinct else []
    outcomes = dict(zip(distinct, issued, strict=True))
    return [each if isinstance(each, Refusal) else outcomes[each] for each in every]


def _issue(
    local: LocalAuthority,
    ltc: Ltc,
    requests: Sequence[Signed],
    kind: str | None,
    planned: str | None,
    now: int,
) -> list[Ticket | Refusal]:
    shard, flagged = shard_of_vehicle(ltc.vehicle_id), False
    span = min(x.start for x, _ in requests), max(x.end for x, _ in requests)
    gaps: dict[int, int] = {}

    def choose() -> list[Choice]:
        stored = sorted(compiled_sql.run(_OVERLAPPING, (shard, ltc.vehicle_id, *span)))
        choices: list[Choice] = []
        for request, signed in requests:
            try:
                choices.append(choose_one(request, signed, stored, choices))
            except Refusal as refusal:
                choices.append(refusal)
        return choices

    def choose_one(
        request: TicketRequest,
        signed: str,
        stored: list[tuple[int, int, int]],
        before: list[Choice],
    ) -> Choice:
        nonlocal flagged
        period = request.period
        pks = (pk for pk, start, end in stored if end > period.start and start < period.end)
        held = (pk := next(pks, None)) and compiled_sql.find(Ticket, shard=shard, id=pk)
        if not held and period.start < local.record.archived_before:
            held = archive.overlapping(local, ltc.vehicle_id, period)
        if held and (held.ltc_id, held.target, held.period) == (ltc.pk, request.target, period):
            return held
        station = kinds.for_ticket(local, ltc.vehicle, kind)
        policy = local.entry.for_kind(station.kind).policy_at(period.start)
        policy.check_ticket(period, now, clock.skew())
        if held:
            # A unit that was enrolled again cannot know which tickets the old one took.
            if not flagged and held.ltc and held.ltc.revoked_at is None:
                note_overlap(local, ltc.vehicle, request, now)
                flagged = True
            if held.end not in gaps:
                gaps[held.end] = _gap_after(ltc.vehicle_id, held.end)
            raise _overlap(held.period, gaps[held.end])
        if planned not in (None, policy_tag(policy)):
            raise Refusal(Code.POLICY, f"the policy for {period} is {policy}; read the directory")
        for other in before:
            if isinstance(other, Free) and other.period.overlaps(period):
                raise Refusal(Code.OVERLAP, f"an earlier request of the batch has {other.period}")
        return Free(request.target, period, station, signed)

    return allocate(local, ltc, choose, now)


def _gap_after(vehicle_pk: int, until: int) -> int:
    later = Ticket.of_vehicle(vehicle_pk).filter(end__gt=until)
    for start, end in later.order_by("end").values_list("start", "end"):
        if start > until:
            break
        until = end
    return until


def _overlap(held: Period, until: int) -> Refusal:
    """With where the vehicle's tickets first leave a gap, if that is later."""
    detail = f"the vehicle already has a ticket for {held}"
    later = {"until": until} if until > held.end else {}
    return Refusal(Code.OVERLAP, detail, start=held.start, end=held.end, **later)
