from authority.api.endpoints import MessageEndpoint, OrderEndpoint
from authority.revocation.evictions import ORDER_PATIENCE
from pca import issuing, resolving, revoking
from vpki.protocol.messages import PseudonymAnswer, PseudonymRequest
from vpki.protocol.resolution import Done, Origin, ResolvePseudonym, RevokePseudonyms, Sync


class PseudonymView(MessageEndpoint[PseudonymRequest]):
    """Spend a ticket on pseudonyms."""

    request_type = PseudonymRequest
    answer_type = PseudonymAnswer

    def answer(self, message: PseudonymRequest) -> PseudonymAnswer:
        issued = issuing.issue_pseudonyms(self.host, message, self.now)
        return PseudonymAnswer(issued, nonce=message.nonce + 1, time=self.now)


class ResolvePseudonymView(OrderEndpoint[ResolvePseudonym]):
    """Tell a trusted RA which ticket a pseudonym was issued for."""

    order_type = ResolvePseudonym
    reply_type = Origin

    def obey(self, order: ResolvePseudonym) -> Origin:
        found = resolving.find_pseudonym(self.host, order.pseudonym)
        return Origin(**resolving.origin_of(*found), **self.reply_to(order))


class RevokePseudonymsView(OrderEndpoint[RevokePseudonyms]):
    """Revoke the unexpired pseudonyms that came from the same ticket as this one."""

    order_type = RevokePseudonyms
    reply_type = Done

    def obey(self, order: RevokePseudonyms) -> Done:
        batch, _, _ = resolving.find_pseudonym(self.host, order.pseudonym)
        revoked = revoking.revoke_batch(self.host, batch, self.now)
        return Done(revoked=revoked, **self.reply_to(order))


class SyncView(OrderEndpoint[Sync]):
    """Fetch the LTCAs' lists of revoked tickets now."""

    order_type = Sync
    reply_type = Done

    def obey(self, order: Sync) -> Done:
        followed = revoking.follow_evictions(self.host, self.now, ORDER_PATIENCE)
        return Done(
            revoked=followed.revoked, unreached=tuple(followed.failures), **self.reply_to(order)
        )
