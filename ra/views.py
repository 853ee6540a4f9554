from authority.api.endpoints import MessageEndpoint
from ra.reports import receive_report
from vpki.protocol.messages import Answer, MisbehaviourReport, Wrapped


class ReportView(MessageEndpoint[Wrapped]):
    """Report a message as misbehaviour, under the reporter's own current pseudonym."""

    request_type = Wrapped
    claims_type = MisbehaviourReport
    answer_type = Answer

    def answer(self, message: Wrapped) -> Answer:
        report = receive_report(self.local, message.jws, self.now)
        return Answer(nonce=report.nonce + 1, time=self.now)
