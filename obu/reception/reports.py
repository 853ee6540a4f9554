"""Reporting misbehaviour to an RA. A report that cannot be sent is kept, and sent later."""

import hashlib
import logging
import random
from contextlib import suppress

from obu.credentials.wallet import Wallet
from obu.network.discovery import Discovery
from obu.network.link import Link
from obu.reception.other_roots import OtherRoots
from obu.store import Store
from obu.store.records import KeptReport
from vpki.directory import Directory
from vpki.directory.entries import VerifiedEntry
from vpki.encoding.pem import read_binary
from vpki.errors import BadAnswer, Code, Refusal, SecmaceError, Unreachable
from vpki.formats.registry import read_message
from vpki.other_pkis.describing import whose
from vpki.protocol.messages import Answer, MisbehaviourReport, Wrapped
from vpki.x509.identity import Role

MOST_KEPT = 1000
# A busy RA, a wrong clock, no current pseudonym, or a directory that is out of date.
_PASSING = (Code.RATE_LIMITED, Code.CLOCK_SKEW, Code.EXPIRED, Code.STALE)

log = logging.getLogger("obu")


class Reports:
    def __init__(
        self, store: Store, link: Link, discovery: Discovery, wallet: Wallet, others: OtherRoots
    ) -> None:
        self._others = others
        self._store, self._link, self._discovery, self._wallet = store, link, discovery, wallet

    def report(self, encoded: bytes, reason: str, ra: str | None) -> str:
        # The RA has seen no earlier message, so this one must carry its pseudonym.
        if said := self._whose(encoded):
            raise Refusal(Code.UNTRUSTED, f"no RA here can act on this message: {said}")
        read_message(encoded)
        message = read_binary(encoded)
        report = KeptReport(hashlib.sha256(message).hexdigest(), message, reason, ra)
        try:
            name = self._send(report)
        except SecmaceError as error:
            if not _may_pass(error):
                raise
            if len(self._store.all(KeptReport)) >= MOST_KEPT:
                raise Unreachable(
                    f"{error}; and {MOST_KEPT:,} reports are waiting already"
                ) from error
            self._store.remember(report)
            detail = f"{error}; the report is kept, and `run` sends it later"
            if isinstance(error, Refusal):
                error.detail = detail
                raise
            raise type(error)(detail) from error
        with suppress(SecmaceError):
            while self.send_one_kept():
                pass
        return name

    def send_one_kept(self) -> str | None:
        """Returns the name of the RA, or None if no report is left."""
        kept = self._store.all(KeptReport)
        # At random, so that one whose RA is down holds back no others.
        for report in random.SystemRandom().sample(kept, len(kept)):
            try:
                return self._send(report)
            except Refusal as refusal:
                if _may_pass(refusal):
                    raise
                log.warning("A report that was kept is given up: %s.", refusal)
                self._store.remember(drop=[report])
        return None

    def _whose(self, encoded: bytes) -> str | None:
        held, known = self._others.held(), self._discovery.known()
        return whose(held, encoded, known.directory, only_listed=True) if known else None

    def _send(self, report: KeptReport) -> str:
        suspect = read_message(report.message).pseudonym

        def send(directory: Directory) -> str:
            pca = directory.verify_pseudonym(suspect).pca
            to = directory.find(report.ra, Role.RA) if report.ra else _ra_for(pca, directory)

            def write(nonce: int, now: int) -> Wrapped:
                def under(own: bytes) -> MisbehaviourReport:
                    return MisbehaviourReport(
                        own, report.message, report.reason, aud=to.id, nonce=nonce, time=now
                    )

                return Wrapped(self._wallet.sign_request(under, now))

            self._link.ask(to, "/v1/reports", write, Answer)
            return to.name

        name = self._discovery.using(send)
        if self._store.get(KeptReport, report.id):
            self._store.remember(drop=[report])
        return name


def _may_pass(error: SecmaceError) -> bool:
    if isinstance(error, Refusal):
        return error.code in _PASSING
    return isinstance(error, Unreachable | BadAnswer)


def _ra_for(pca: VerifiedEntry, directory: Directory) -> VerifiedEntry:
    """Chosen by the suspect's PCA alone: the RA of the reporter's home would give that away."""
    ras = directory.with_role(Role.RA)
    if not ras:
        raise Refusal(Code.NOT_FOUND, "the directory has no RA")
    return max(ras, key=lambda ra: (pca.trusts(ra), ra.domain == pca.domain))
