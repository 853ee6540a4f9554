"""The AA's part in an ETSI authorization: it gets the station's ticket, and spends it at once."""

from msgspec import UNSET

from authority.federation import peers
from authority.issuance import freeze
from authority.issuance.spending import earlier_spend, require_fresh
from authority.keys.etsi_endpoints import etsi_keys
from authority.node import LocalAuthority, LocalKey
from pca import partner_stations
from pca.asking_eas import asking
from pca.issuing import mint, store
from pca.models import Batch
from pca.station_kinds import kinds_for
from vpki.directory.entries import VerifiedEntry
from vpki.errors import BadAnswer, Code, Refusal
from vpki.etsi.authorization import AuthorizationRequest
from vpki.etsi.certificates import etsi_certificate_of
from vpki.etsi.codes import AuthorizationCode, refusal_as, validation_code
from vpki.its.curves import spki_of
from vpki.keys import jws
from vpki.profile import ORDINARY
from vpki.protocol.calls import post
from vpki.protocol.messages import new_nonce
from vpki.protocol.stations import SLOT_PATH, SlotAnswer, SlotCall, SlotRequest, station_target
from vpki.protocol.tickets import VerifiedTicket, verify_ticket
from vpki.transport import KeptConnections
from vpki.x509.identity import Role

_KNOWN_CODES = frozenset(Code)
_connections = KeptConnections()


def authorize(local: LocalAuthority, request: AuthorizationRequest, now: int) -> bytes:
    """Returns a pseudonym with a whole profile, whatever validity or SSPs were asked for."""
    if local.record.etsi_needs_proof and not request.proven:
        raise Refusal(Code.WRONG_MEDIA_TYPE, "the request must be signed with the ticket's key")
    keys = etsi_keys(local, now)
    # The keys as sent stand for the request, and with the HMAC key they are the AA's evidence.
    asked, proof = request.tagged_keys, b""
    if ea := _find_ea(local, request.shared.ea_id):
        ticket = _ask(local, keys, ea, request, now)
    else:
        partner = partner_stations.find_ea(local, request, now)
        # Its EA need not know a repeat, so this looks for one first.
        blank, own = partner_stations.blank(local, request, now), _key_at(local, keys, now)
        if earlier := earlier_spend(Batch, local, blank, asked):
            return earlier.unpack()[0].certificate
        ticket, proof = partner_stations.validate(local, own, partner, request, now)

    if earlier := earlier_spend(Batch, local, ticket, asked):
        return earlier.unpack()[0].certificate
    require_fresh(local, slot := ticket.claims.period, now)
    issuer, hours = _key_at(local, keys, slot.start), local.record.etsi_writes_hours
    minted = mint(local, [issuer], ticket, [spki_of(request.key)], [slot], hours)
    return store(local, ticket, request.hmac_key, asked, minted, now, proof)[0].certificate


def _find_ea(local: LocalAuthority, ea_id: bytes) -> VerifiedEntry | None:
    for ea in local.directory.entries.values():
        for certificate in ea.certificates if ea.role is Role.LTCA else ():
            if (etsi := etsi_certificate_of(certificate)) and etsi.id == ea_id:
                if ea.revoked or certificate.key_id in ea.revoked_keys:
                    detail = f"this certificate of {ea.name} is revoked"
                    raise refusal_as(AuthorizationCode.INVALID_EA, Code.REVOKED, detail)
                if local.entry.trusts(ea):
                    return ea
    return None


def _key_at(local: LocalAuthority, keys: list[LocalKey], time: int) -> LocalKey:
    """The key in use. If it predates the ETSI endpoint, stations can only verify the next."""
    in_use = local.key_at(time)
    return in_use if in_use in keys else keys[0]


def _ask(
    local: LocalAuthority,
    keys: list[LocalKey],
    ea: VerifiedEntry,
    request: AuthorizationRequest,
    now: int,
) -> VerifiedTicket:
    kinds = kinds_for(local, ea, request.shared.attributes)
    claims = SlotRequest(
        iss=local.id,
        aud=ea.id,
        nonce=new_nonce(),
        time=now,
        shared=request.shared.encoded,
        signature=request.signature,
        # Or the EA would use up a slot that this authority then refuses.
        earliest=freeze.refuses_before(local, now),
        latest=max(key.certificate.period.end for key in keys),
        kinds=UNSET if kinds == (ORDINARY,) else kinds,  # which an EA that knows none can read
    )
    call = SlotCall(jws.sign(claims, _key_at(local, keys, now).signer), local.entry.jws)
    with asking(local, ea.name, ea.url):
        try:
            with _connections.to(ea.id):
                answer = post(peers.prompt_transport, ea, SLOT_PATH, call, SlotAnswer, now)
        except Refusal as refusal:
            code = refusal.code if refusal.code in _KNOWN_CODES else Code.POLICY
            raise refusal_as(validation_code(refusal), code, refusal.detail) from refusal
        return _verified(local, ea, answer.ticket, request)


def _verified(
    local: LocalAuthority, ea: VerifiedEntry, token: str, request: AuthorizationRequest
) -> VerifiedTicket:
    try:
        ticket = verify_ticket(token, local.directory)
    except Refusal as refusal:
        raise BadAnswer(f"its ticket is not good: {refusal}") from refusal
    target = station_target(local.id, request.shared.key_tag)
    if (ticket.issuer.id, ticket.claims.target) != (ea.id, target):
        raise BadAnswer("its ticket is for another request")
    return ticket
