"""The LTCA as an ETSI enrolment authority: to stations, and to the AAs that they ask."""

from authority.api.endpoints import MessageEndpoint
from authority.api.etsi import StationEndpoint
from authority.keys import trust_lists
from authority.node import LocalKey, current_node
from ltca import slots
from ltca.ltcs.stations import enrol_station
from ltca.validating import validate
from vpki.errors import Refusal
from vpki.etsi.codes import code_for_aa, enrolment_code
from vpki.etsi.content import Kind
from vpki.etsi.enrolment import read_enrolment_request
from vpki.etsi.validation import is_validation_request, read_validation_request
from vpki.protocol.stations import ListsAnswer, ListsOffer, SlotAnswer, SlotCall, SlotRequest


class StationEnrolmentView(StationEndpoint):
    """The root's list gives stations and other makers' AAs the same address."""

    response_kind = Kind.ENROLMENT_RESPONSE

    def issue(self, plaintext: bytes, addressed: LocalKey) -> bytes:
        if is_validation_request(plaintext):
            self.response_kind = Kind.VALIDATION_RESPONSE
            return validate(self.local, read_validation_request(plaintext), self.now)
        request = read_enrolment_request(plaintext)
        return enrol_station(self.local, addressed, request, self.now).certificate

    def response_code(self, refusal: Refusal) -> int:
        to_aa = self.response_kind is Kind.VALIDATION_RESPONSE
        return code_for_aa(refusal) if to_aa else enrolment_code(refusal)


class SlotView(MessageEndpoint[SlotCall]):
    """Give an AA the ticket for an ETSI station's first free slot."""

    request_type = SlotCall
    claims_type = SlotRequest
    answer_type = SlotAnswer

    def answer(self, message: SlotCall) -> SlotAnswer:
        request = slots.authenticate_aa(self.local, message, self.now)
        ticket = slots.issue_slot(self.local, request, self.now)
        return SlotAnswer(ticket.jws, nonce=request.nonce + 1, time=self.now)


class ListsView(MessageEndpoint[ListsOffer]):
    """Offer the root's lists for ETSI stations, and get the newest that this node has."""

    request_type = ListsOffer
    answer_type = ListsAnswer

    def answer(self, message: ListsOffer) -> ListsAnswer:
        trust_lists.take_lists(message.lists, "peer", self.now)
        return ListsAnswer(current_node().etsi_lists)
