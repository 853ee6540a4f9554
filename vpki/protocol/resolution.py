"""Protocols 4 and 5: what an RA asks, what it is told, and how it checks each hop."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, TypeVar

from msgspec import UNSET, Meta, Struct, UnsetType

from vpki.directory import Directory, VerifiedPseudonym
from vpki.directory.entries import VerifiedEntry
from vpki.encoding.wire import LARGEST_INTEGER, AuthorityId, Bytes32, Jws, Time
from vpki.errors import Code, Refusal, SecmaceError, printable
from vpki.hashes import bound_target, exchanged_ticket_ik, hide_target, pseudonym_ik, ticket_ik
from vpki.keys import jws
from vpki.limits import MAX_JWS_BYTES
from vpki.protocol.binding import has_leaf
from vpki.protocol.messages import EncodedPseudonym, SignedRequest, TicketRequest
from vpki.protocol.stations import PartnerRequest, StationRequest, identify_station, require_tagged
from vpki.protocol.tickets import Ticket, VerifiedTicket, verify_ticket
from vpki.x509.certificates import (
    common_name,
    fingerprint,
    key_of,
    load_certificate,
    require_issued_by,
)

CaseId = Annotated[str, Meta(pattern="^[0-9a-f-]{36}$", max_length=36)]
CONSENT_CODES = (Code.AWAITS_CONSENT, Code.CONSENT_REFUSED)


class SignedCommand(SignedRequest, frozen=True):
    """From an RA. It is posted to `/v1/ra/<KIND>`."""

    iss: AuthorityId
    case: CaseId


class ResolvePseudonym(SignedCommand, frozen=True):
    KIND = "resolve-pseudonym"
    pseudonym: EncodedPseudonym


class RevokePseudonyms(SignedCommand, frozen=True):
    """Revoke every unexpired pseudonym that came from the same ticket as this one."""

    KIND = "revoke-pseudonyms"
    pseudonym: EncodedPseudonym


class Grounds(Struct, frozen=True, forbid_unknown_fields=True):
    """For an LTCA's operators. An RA adds them only when it is told that it awaits consent."""

    number: Annotated[int, Meta(ge=0, le=LARGEST_INTEGER)]
    reason: Annotated[str, Meta(max_length=2000, pattern=r"^[^\x00]*$")]


class ResolveTicket(SignedCommand, frozen=True):
    KIND = "resolve-ticket"
    LIMIT = 2 * MAX_JWS_BYTES

    ticket: Jws
    grounds: Grounds | UnsetType = UNSET


class Evict(SignedCommand, frozen=True):
    """Evict the vehicle to which this ticket was issued."""

    KIND = "evict"
    LIMIT = 2 * MAX_JWS_BYTES

    ticket: Jws
    grounds: Grounds | UnsetType = UNSET


class Sync(SignedCommand, frozen=True):
    """Fetch the LTCAs' lists of revoked tickets now."""

    KIND = "sync"


class Reply(jws.Claims, frozen=True, kw_only=True):
    LIMIT = 64 * 1024

    iss: AuthorityId
    aud: AuthorityId
    case: CaseId
    order: str  # the `KIND` of the command that this answers
    nonce: int
    time: Time


class Origin(Reply, frozen=True):
    """What the credential with this IK was issued for: a ticket, or an LTC."""

    KIND = "origin"

    ik: Bytes32
    rnd: Bytes32
    ticket: Jws | None = None
    target_rnd: Bytes32 | None = None
    ltc: bytes | None = None
    request: Jws | None = None  # what the vehicle signed to get the ticket
    # For an ETSI station. From the AA, whose `target_rnd` is then the station's HMAC key:
    tagged_keys: bytes | None = None
    station_request: StationRequest | None = None  # from the EA, in place of `request`
    partner_request: PartnerRequest | UnsetType = UNSET  # from the AA, if the EA is another maker's
    # For a bound ticket, in place of `target_rnd`: all its leaves, and the salt of this one item.
    leaves: bytes | UnsetType = UNSET
    salt: Bytes32 | UnsetType = UNSET

    @property
    def is_only_word(self) -> bool:
        """Nothing but its signer's word ties the credential to the ticket that it names."""
        return self.ltc is None and not (self.leaves or self.tagged_keys)


class Done(Reply, frozen=True):
    KIND = "done"

    revoked: int = 0  # how many credentials this order newly revoked
    listed: int = 0  # how many tickets are now on this LTCA's own list
    unreached: tuple[AuthorityId, ...] = ()  # the LTCAs whose list could not be fetched
    # Of an eviction: the ticket, and what opens its `hops` as 0, which shows that it is at home.
    ik: Bytes32 | UnsetType = UNSET
    hops_salt: Bytes32 | UnsetType = UNSET


R = TypeVar("R", bound=Reply)


class Mismatch(SecmaceError):
    """An authority's answer does not fit the credential that it was asked about."""

    def __init__(self, authority: str, cause: str) -> None:
        super().__init__(f"evidence does not match: {authority}: {cause}")
        self.authority = authority


@dataclass(frozen=True, slots=True)
class Identity:
    vehicle_id: str
    ltc: bytes
    ltca: VerifiedEntry
    ticket: VerifiedTicket  # the one that it got at home


@dataclass(frozen=True, slots=True)
class Border:
    """The pseudonym went to a station of another maker's EA. The PCA says so, and nobody else."""

    pca: VerifiedEntry
    request: PartnerRequest

    def __str__(self) -> str:
        ea = printable(self.request.ea)
        return (
            f"{self.pca.name} issued it to a station of {ea}, an EA of another PKI. Only that EA "
            f"can name or bar the station: ask its operator ({printable(self.request.url)}), and "
            "give them the evidence, which has the station's signed request."
        )


def verify_reply(token: str, kind: type[R], authority: VerifiedEntry) -> R:
    signed = jws.read(token, kind)
    certificate = authority.certificate(signed.key_id)
    reply = signed.verify(certificate.public_key)
    certificate.require(None, reply.time)
    if reply.iss != authority.id:
        raise Refusal(Code.UNTRUSTED, f"the reply is not from {authority.name}")
    return reply


Link = VerifiedPseudonym | VerifiedTicket


def issuer_of(link: Link) -> VerifiedEntry:
    return link.pca if isinstance(link, VerifiedPseudonym) else link.issuer


def ik_of(link: Link) -> bytes:
    return link.pseudonym.ik if isinstance(link, VerifiedPseudonym) else link.claims.ik


def check_origin(link: Link, reply: str) -> Origin | Identity:
    """Recompute the IK of `link` from the `Origin` that its issuer signed, or raise `Mismatch`."""
    authority = issuer_of(link)
    origin = verify_reply(reply, Origin, authority)
    try:
        if origin.ltc is not None:
            if not isinstance(link, VerifiedTicket):  # it would pass for proof in `is_only_word`
                raise Refusal(Code.BAD_PROOF, "it named an LTC, which no PCA knows")
            return _identify(link, origin.ltc, origin)
        _check_parent(link, origin)
    except Refusal as refusal:
        raise Mismatch(authority.name, refusal.detail) from refusal
    return origin


def follow(link: Link, reply: str, directory: Directory) -> VerifiedTicket | Identity | Border:
    """One hop towards the vehicle.

    Raises `Mismatch` when the issuer of `link` is at fault, and `Refusal` when the IK fits but
    the next authority is unknown or revoked, which is not its fault.
    """
    authority, origin = issuer_of(link), check_origin(link, reply)
    if isinstance(origin, Identity):
        return origin
    if origin.partner_request and isinstance(link, VerifiedPseudonym):
        if jws.read(origin.ticket or "", Ticket).unverified.iss != authority.id:
            raise Mismatch(authority.name, "it passes an LTCA's ticket off as another PKI's")
        return Border(authority, origin.partner_request)
    try:
        parent = verify_ticket(origin.ticket or "", directory, in_case=True)
        rnd, tagged = origin.target_rnd or b"", origin.tagged_keys
        if origin.leaves:
            _require_bound(parent, link, origin.leaves, origin.salt or b"")
        elif tagged and isinstance(link, VerifiedPseudonym):
            require_tagged(parent.claims, authority.id, rnd, tagged, link.pseudonym.key)
        elif tagged or parent.claims.target != hide_target(authority.id, rnd):
            detail = "the ticket is for another authority, or Rnd is wrong, or it is a bound one"
            raise Refusal(Code.WRONG_TARGET, detail)
    except Refusal as refusal:
        if refusal.code in (Code.UNTRUSTED, Code.REVOKED):
            raise
        raise Mismatch(authority.name, refusal.detail) from refusal
    return parent


def check_eviction(ticket: VerifiedTicket, done: Done) -> None:
    """An LTCA of version 0.1 says neither, and then only the case ties its word to the ticket."""
    if done.ik is UNSET:
        return
    try:
        if done.ik != ticket.claims.ik:
            raise Refusal(Code.BAD_PROOF, "it has evicted the holder of another ticket")
        ticket.require_hops(0, done.hops_salt or b"")
    except Refusal as refusal:
        raise Mismatch(ticket.issuer.name, refusal.detail) from refusal


def _require_bound(parent: VerifiedTicket, link: Link, leaves: bytes, salt: bytes) -> None:
    if isinstance(link, VerifiedPseudonym):
        item, what = link.pseudonym.key, "key"
    else:
        item, what = link.claims.target, "ticket"
    if parent.claims.target != bound_target(issuer_of(link).id, leaves):
        raise Refusal(Code.BAD_PROOF, "the ticket that it named does not commit to those leaves")
    if not has_leaf(leaves, item, salt):
        raise Refusal(Code.BAD_PROOF, f"the ticket that it named was not bought for this {what}")


def _check_parent(link: Link, origin: Origin) -> None:
    parent = jws.read(origin.ticket or "", Ticket).unverified
    if isinstance(link, VerifiedPseudonym):
        period = link.pseudonym.period
        computed = pseudonym_ik(parent.ik, link.pseudonym.key, period, origin.rnd)
    else:
        period = link.claims.period
        computed = exchanged_ticket_ik(parent.ik, period, origin.rnd)
    if not computed == origin.ik == ik_of(link):
        raise Refusal(Code.BAD_PROOF, "the ticket that it named does not give the IK")
    if not parent.period.covers(period):
        raise Refusal(Code.BAD_PROOF, "it issued outside the period of the ticket that it named")


def _identify(ticket: VerifiedTicket, ltc: bytes, origin: Origin) -> Identity:
    claims = ticket.claims
    if not ticket_ik(ltc, claims.period, origin.rnd) == origin.ik == claims.ik:
        raise Refusal(Code.BAD_PROOF, "the LTC that it named does not give the IK")
    if origin.station_request:
        station = identify_station(claims, ticket.issuer, ltc, origin.station_request)
        return Identity(station, ltc, ticket.issuer, ticket)
    certificate = load_certificate(ltc, "the LTC")
    # The IK alone would let an LTCA frame a vehicle, by hashing its LTC into another's ticket.
    request = jws.read(origin.request or "", TicketRequest).verify(key_of(certificate))
    asked = (request.aud, request.ltc, request.target, request.period)
    if asked != (claims.iss, fingerprint(ltc), claims.target, claims.period):
        raise Refusal(Code.BAD_PROOF, "the vehicle that it named did not ask for this ticket")
    for issuer in ticket.issuer.certificates:
        with suppress(Refusal):
            require_issued_by(certificate, issuer.x509, "the LTC")
            return Identity(common_name(certificate), ltc, ticket.issuer, ticket)
    raise Refusal(Code.BAD_PROOF, "it did not issue the LTC that it named")


Order = SignedCommand  # its released name
