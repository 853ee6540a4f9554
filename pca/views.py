from authority.api.endpoints import CommandEndpoint, MessageEndpoint
from authority.revocation.evictions import COMMAND_PATIENCE
from pca import issuing, resolving, revoking
from vpki.formats.registry import read_pseudonym
from vpki.protocol.messages import PseudonymAnswer, PseudonymRequest
from vpki.protocol.resolution import Done, Origin, ResolvePseudonym, RevokePseudonyms, Sync


class PseudonymView(MessageEndpoint[PseudonymRequest]):
    """Spend a ticket on pseudonyms."""

    request_type = PseudonymRequest
    answer_type = PseudonymAnswer

    def answer(self, message: PseudonymRequest) -> PseudonymAnswer:
        issued = issuing.issue_pseudonyms(self.local, message, self.now)
        return PseudonymAnswer(issued, nonce=message.nonce + 1, time=self.now)


class ResolvePseudonymView(CommandEndpoint[ResolvePseudonym]):
    """Tell a trusted RA which ticket a pseudonym was issued for."""

    command_type = ResolvePseudonym
    reply_type = Origin

    def obey(self, command: ResolvePseudonym) -> Origin:
        found = resolving.find_pseudonym(self.local, command.pseudonym)
        key = read_pseudonym(command.pseudonym).key
        return self.origin(command, resolving.origin_of(*found, key))


class RevokePseudonymsView(CommandEndpoint[RevokePseudonyms]):
    """Revoke the unexpired pseudonyms that came from the same ticket as this one."""

    command_type = RevokePseudonyms
    reply_type = Done

    def obey(self, command: RevokePseudonyms) -> Done:
        batch, _, _ = resolving.find_pseudonym(self.local, command.pseudonym)
        revoked = revoking.revoke_batch(self.local, batch, self.now)
        return Done(revoked=revoked, **self.reply_to(command))


class SyncView(CommandEndpoint[Sync]):
    """Fetch the LTCAs' lists of revoked tickets now."""

    command_type = Sync
    reply_type = Done

    def obey(self, command: Sync) -> Done:
        followed = revoking.follow_evictions(self.local, self.now, COMMAND_PATIENCE)
        return Done(
            revoked=followed.revoked, unreached=tuple(followed.failures), **self.reply_to(command)
        )
