from msgspec import UNSET

from authority.api.endpoints import MUTUAL_TLS, MessageEndpoint
from ltca.ltcs import issuing
from vehicles.models import Ltc
from vpki.profile import ORDINARY
from vpki.protocol.messages import EnrolmentRequest, LtcAnswer, RenewalRequest, Wrapped


class EnrolmentView(MessageEndpoint[EnrolmentRequest]):
    """Trade an enrolment token and a CSR for an LTC."""

    request_type = EnrolmentRequest
    answer_type = LtcAnswer

    def answer(self, message: EnrolmentRequest) -> LtcAnswer:
        ltc = issuing.enrol(self.local, message, self.now)
        return _answer(ltc, message.nonce, self.now)


class RenewalView(MessageEndpoint[Wrapped]):
    """Get a new LTC, over mutual TLS with the current one."""

    request_type = Wrapped
    claims_type = RenewalRequest
    security = MUTUAL_TLS
    answer_type = LtcAnswer

    def answer(self, message: Wrapped) -> LtcAnswer:
        current, request = issuing.authenticate(
            self.local, message.jws, RenewalRequest, self.client_certificate, self.now
        )
        ltc = issuing.renew(self.local, current, request, self.now)
        return _answer(ltc, request.nonce, self.now)


def _answer(ltc: Ltc, nonce: int, now: int) -> LtcAnswer:
    kind = UNSET if ltc.vehicle.kind == ORDINARY else ltc.vehicle.kind
    return LtcAnswer(ltc.certificate, kind, nonce=nonce + 1, time=now)
