"""Other vehicles' messages: verifying them, and reporting those that misbehave."""

import threading
from collections import OrderedDict
from dataclasses import dataclass

from obu.discovery import Discovery
from obu.link import Link
from obu.revocation import Revocation
from obu.wallet import Wallet
from vpki.directory import Directory, VerifiedPseudonym
from vpki.directory.listing import Listing
from vpki.encoding.pem import read_binary
from vpki.errors import Code, Refusal
from vpki.formats.base import Pseudonym
from vpki.formats.registry import FORMATS, read_evidence, read_message
from vpki.its.verification import check_freshness
from vpki.protocol.messages import Answer, MisbehaviourReport, Wrapped
from vpki.x509.identity import Role

MAX_AGE = 30.0
REMEMBERED_SIGNERS = 4096


@dataclass(frozen=True, slots=True)
class VerifiedMessage:
    payload: bytes
    time: float
    pseudonym: Pseudonym
    pca: str
    psid: int | None
    # The PCA's CRL is missing or overdue, so the pseudonym may be revoked all the same.
    crl_stale: bool
    # The directory has expired, so the PCA itself may be.
    directory_stale: bool


class Reception:
    def __init__(
        self, link: Link, discovery: Discovery, revocation: Revocation, wallet: Wallet
    ) -> None:
        self._link, self._discovery = link, discovery
        self._revocation, self._wallet = revocation, wallet
        # Only verified ones, so that forgeries cannot push the neighbours out.
        self._signers: OrderedDict[bytes, tuple[VerifiedPseudonym, Directory]] = OrderedDict()
        self._lock = threading.Lock()

    def verify(self, encoded: bytes, max_age: float, signer: bytes | None) -> VerifiedMessage:
        now = self._link.clock()
        if signer is not None:
            self._verify_chain(read_evidence(signer)[0])
        message = read_message(encoded, self._look_up)  # its signature and its permission
        verified, directory_stale = self._verify_chain(message.pseudonym)
        period = message.pseudonym.period
        if message.time not in period:
            detail = f"the message was not generated while its pseudonym was valid, in {period}"
            raise Refusal(Code.EXPIRED, detail)
        check_freshness(message.time, message.expires, now, max_age)
        self._revocation.require_unlisted(verified)
        return VerifiedMessage(
            message.payload,
            message.time,
            message.pseudonym,
            verified.pca.name,
            message.psid,
            self._revocation.is_stale(verified.issuer.certificate.key_id),
            directory_stale,
        )

    def report(self, encoded: bytes, reason: str, ra: str | None) -> str:
        # The RA has seen no earlier message, so this one must carry its pseudonym.
        suspect, message = read_message(encoded).pseudonym, read_binary(encoded)

        def send(directory: Directory) -> str:
            pca = directory.verify_pseudonym(suspect).pca
            to = directory.find(ra, Role.RA) if ra else _ra_for(pca, directory)

            def write(nonce: int, now: int) -> Wrapped:
                def under(own: bytes) -> MisbehaviourReport:
                    return MisbehaviourReport(
                        own, message, reason, aud=to.id, nonce=nonce, time=now
                    )

                return Wrapped(self._wallet.sign_request(under, now))

            self._link.ask(to, "/v1/reports", write, Answer)
            return to.name

        return self._discovery.using(send)

    def _look_up(self, reference: bytes) -> Pseudonym | None:
        known = self._signers.get(reference)
        return known[0].pseudonym if known else None

    def _verify_chain(self, pseudonym: Pseudonym) -> tuple[VerifiedPseudonym, bool]:
        snapshot = self._discovery.at_hand()
        reference = FORMATS[pseudonym.format].reference(pseudonym)
        known = self._signers.get(reference)
        if known and known[0].pseudonym == pseudonym and known[1] is snapshot.directory:
            verified = known[0]
        else:
            try:
                verified = snapshot.directory.verify_pseudonym(pseudonym)
            except Refusal as refusal:
                if refusal.code != Code.UNTRUSTED:
                    raise
                snapshot = self._discovery.at_hand(doubted=True)
                verified = snapshot.directory.verify_pseudonym(pseudonym)
        with self._lock:
            self._signers[reference] = verified, snapshot.directory
            self._signers.move_to_end(reference)
            if len(self._signers) > REMEMBERED_SIGNERS:
                self._signers.popitem(last=False)
        return verified, self._discovery.is_stale(snapshot)


def _ra_for(pca: Listing, directory: Directory) -> Listing:
    """Chosen by the suspect's PCA alone: the RA of the reporter's home would give that away."""
    ras = directory.with_role(Role.RA)
    if not ras:
        raise Refusal(Code.NOT_FOUND, "the directory has no RA")
    return max(ras, key=lambda ra: (pca.trusts(ra), ra.domain == pca.domain))
