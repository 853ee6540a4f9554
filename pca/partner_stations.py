"""Stations of another maker's EA. It issues no ticket of ours, so the PCA writes one itself."""

from authority import clock
from authority.federation import partners, peers
from authority.models import Partner
from authority.node import LocalAuthority, LocalKey
from pca.asking_eas import asking
from vpki.directory.entries import VerifiedEntry
from vpki.encoding import wire
from vpki.errors import BadAnswer, Code, Refusal
from vpki.etsi.authorization import AuthorizationRequest
from vpki.etsi.codes import AuthorizationCode, passed_on, refusal_as
from vpki.etsi.content import Attributes
from vpki.etsi.encryption import MAX_REQUEST_BYTES
from vpki.etsi.slots import first_free_slot
from vpki.etsi.validation import Question
from vpki.hashes import digest
from vpki.keys import jws
from vpki.period import Period, show_time
from vpki.policy import Policy, ScheduledPolicy, policy_at
from vpki.protocol.stations import PartnerRequest, station_target
from vpki.protocol.tickets import Ticket, VerifiedTicket
from vpki.x509.identity import Role


def find_ea(local: LocalAuthority, request: AuthorizationRequest, now: int) -> Partner:
    try:
        partner = partners.find(local, request.shared.ea_id, now)
    except Refusal as refusal:
        raise refusal_as(AuthorizationCode.INVALID_EA, refusal.code, refusal.detail) from refusal
    if partner is None:
        detail = f"{local.name} trusts no EA with the certificate {request.shared.ea_id.hex()}"
        raise refusal_as(AuthorizationCode.UNKNOWN_EA, Code.UNTRUSTED, detail)
    return partner


def home_ltca(local: LocalAuthority) -> VerifiedEntry | None:
    """Whose grid and resolution period hold for them."""
    trusted = (ltca for ltca in local.directory.with_role(Role.LTCA) if local.entry.trusts(ltca))
    return min(trusted, key=lambda ltca: ltca.domain != local.entry.domain, default=None)


def blank(local: LocalAuthority, request: AuthorizationRequest, now: int) -> VerifiedTicket:
    """Unsigned, and only to look for an earlier answer by."""
    return VerifiedTicket(_claims(local, request, Period(now, now + 1)), "", local.entry, "")


def validate(
    local: LocalAuthority, key: LocalKey, ea: Partner, request: AuthorizationRequest, now: int
) -> tuple[VerifiedTicket, bytes]:
    """The ticket, and what a case shows of the station."""
    asked, shared = request.shared.attributes, request.shared.encoded
    ordinary = {permission.psid for permission in local.entry.claims.profile.permissions}
    enough = ordinary & asked.psids if local.record.etsi_grants_part else ordinary >= asked.psids
    if local.entry.claims.closed or not enough:  # no kind counts across such a border
        raise Refusal(Code.NOT_PERMITTED, f"stations of {ea} get only the ordinary permissions")
    question = Question.write(
        shared, request.signature, ea.certificate, key.etsi.encoded, key.signer, now
    )
    confirmed = _ask(local, ea, question)
    if confirmed.psids and not confirmed.psids >= asked.psids & ordinary:
        detail = f"{ea} has not confirmed all the permissions"
        raise refusal_as(AuthorizationCode.EA_DENIED_PERMISSIONS, Code.NOT_PERMITTED, detail)
    claims = _claims(local, request, _slot(local, asked, confirmed, now))
    token = jws.sign(claims, key.signer, key.certificate.key_id)
    proof = wire.encode(PartnerRequest(str(ea), ea.url, shared, request.signature))
    return VerifiedTicket(claims, token, local.entry, key.certificate.key_id), proof


def _ask(local: LocalAuthority, ea: Partner, question: Question) -> Attributes:
    with asking(local, str(ea), ea.url):
        response = peers.prompt_transport.request(
            "POST",
            ea.url,
            issuers=None,  # both messages are signed and encrypted
            body=question.body,
            headers={"Content-Type": "application/x-its-request"},
            limit=MAX_REQUEST_BYTES,
        )
        if response.status != 200:
            raise BadAnswer(f"it answered with status {response.status}")
        code, confirmed = question.read_answer(response.body)
    if confirmed is None:
        raise refusal_as(passed_on(code), Code.POLICY, f"{ea} has refused with code {code}")
    return confirmed


def _slot(local: LocalAuthority, asked: Attributes, confirmed: Attributes, now: int) -> Period:
    """One slot of the grid, and no second of it outside what the EA has confirmed."""
    schedule, start = _schedule(local), max(asked.start or 0, confirmed.start or 0, now)
    slot = first_free_slot(schedule, start, ())
    if confirmed.start is not None and confirmed.end is not None:
        if confirmed.end <= max(start, slot.start):
            detail = f"the EA has confirmed no time from {show_time(start)} on"
            raise refusal_as(AuthorizationCode.EA_DENIED_PERMISSIONS, Code.POLICY, detail)
        slot = Period(max(slot.start, confirmed.start), min(slot.end, confirmed.end))
    if slot.start > now + policy_at(schedule, slot.start).max_advance + clock.skew():
        detail = f"{slot} is further ahead than the policy allows"
        raise refusal_as(AuthorizationCode.DENIED_TOO_MANY_CERTS, Code.POLICY, detail)
    return slot


def _schedule(local: LocalAuthority) -> tuple[ScheduledPolicy, ...]:
    ltca = home_ltca(local)
    return ltca.claims.policies if ltca else (ScheduledPolicy(0, Policy()),)


def _claims(local: LocalAuthority, request: AuthorizationRequest, period: Period) -> Ticket:
    shared = request.shared
    return Ticket(
        iss=local.id,
        target=station_target(local.id, shared.key_tag),
        ik=digest("partner-ticket-ik", shared.ea_id, shared.key_tag),
        hops=bytes(32),
        start=period.start,
        end=period.end,
        policy=policy_at(_schedule(local), period.start),
    )
