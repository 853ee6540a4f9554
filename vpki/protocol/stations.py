"""What an AA asks the EA of an ETSI station, and what the station's signature later proves."""

import hmac
from contextlib import suppress
from typing import Annotated

from msgspec import UNSET, Meta, Struct, UnsetType

from vpki.directory.entries import Entry, VerifiedEntry
from vpki.encoding.wire import AuthorityId, Jws, Time
from vpki.errors import Code, Refusal
from vpki.etsi.authorization import SharedRequest, key_tag, tagged_key
from vpki.etsi.certificates import etsi_certificate_of
from vpki.etsi.content import decode_signed
from vpki.etsi.encryption import MAX_REQUEST_BYTES
from vpki.hashes import digest
from vpki.its.certificates import decode_certificate
from vpki.its.chains import check_end_entity
from vpki.its.curves import spki_of
from vpki.profile import KindName
from vpki.protocol.messages import Answer, SignedRequest
from vpki.protocol.tickets import Ticket

SLOT_PATH = "/v1/etsi/slots"

Coer = Annotated[bytes, Meta(max_length=MAX_REQUEST_BYTES, description="COER")]


class SlotRequest(SignedRequest, frozen=True):
    """From an AA, for the ticket of one slot."""

    KIND = "slot-request"

    iss: AuthorityId
    shared: Coer  # the station's SharedAtRequest
    signature: Coer  # the station's, over that: signed data, encrypted to the EA or not
    # The AA can certify only a slot that lies between these.
    earliest: Time
    latest: Time
    # The EA's kinds under which the AA would answer the request. Without it, the ordinary one.
    kinds: Annotated[tuple[KindName, ...], Meta(max_length=100)] | UnsetType = UNSET


class SlotCall(Struct, frozen=True, forbid_unknown_fields=True):
    jws: Jws
    # The AA's own directory entry: its EA need not have heard of it.
    entry: Annotated[str, Meta(max_length=Entry.LIMIT)]


class SlotAnswer(Answer, frozen=True):
    ticket: Jws


class ListsOffer(Struct, frozen=True, forbid_unknown_fields=True):
    lists: str  # the newest `Lists` that the caller has, or ""


class ListsAnswer(Struct, frozen=True):
    lists: str


class StationRequest(Struct, frozen=True):
    """What an EA keeps with a ticket, and shows in a case."""

    aa: AuthorityId
    shared: Coer
    signature: Coer  # decrypted


class PartnerRequest(Struct, frozen=True):
    """What an AA keeps of a station of another maker's EA. By it, that EA can find the station."""

    ea: Annotated[str, Meta(max_length=1024)]  # its name
    url: Annotated[str, Meta(max_length=300)]
    shared: Coer
    signature: Coer  # as it came, so perhaps encrypted to the EA


def station_target(aa_id: str, tag: bytes) -> bytes:
    """No `Rnd` opens it, so such a ticket buys only the key that the station tagged."""
    return digest("station-target", aa_id, tag)


def require_tagged(
    ticket: Ticket, aa_id: str, hmac_key: bytes, tagged_keys: bytes, certified: bytes
) -> None:
    """The AA's part of the proof: the ticket was for the key that it certified."""
    target = station_target(aa_id, key_tag(hmac_key, tagged_keys))
    if not hmac.compare_digest(ticket.target, target):
        raise Refusal(Code.WRONG_TARGET, "the ticket is for another authority or another key")
    if spki_of(tagged_key(tagged_keys)) != certified:
        raise Refusal(Code.BAD_PROOF, "it certified another key than the station asked for")


def identify_station(
    ticket: Ticket, ea: VerifiedEntry, credential: bytes, asked: StationRequest
) -> str:
    """The EA's part: the holder of `credential` signed for that key. Returns its vehicle id."""
    certificate, shared = decode_certificate(credential), SharedRequest.decode(asked.shared)
    shared.require_signed(decode_signed(asked.signature, external=True), certificate)
    if ticket.target != station_target(asked.aa, shared.key_tag):
        raise Refusal(Code.BAD_PROOF, "the station that it named did not ask for this ticket")
    for issuer in filter(None, map(etsi_certificate_of, ea.certificates)):
        with suppress(Refusal):
            check_end_entity([certificate, issuer])
            return certificate.name or ""
    raise Refusal(Code.BAD_PROOF, "it did not issue the enrolment credential that it named")
