"""The long-term certificate: getting one, renewing it, and showing it to the LTCA."""

import hashlib
import re
from collections.abc import Callable, Mapping
from typing import TypeVar

from cryptography import x509
from msgspec.structs import replace

from obu.clocks.offsets import Source
from obu.credentials.keyring import Keyring
from obu.credentials.starting_over import ENROL_AGAIN, describe_expiry, is_revoked_ticket
from obu.network.answers import check_ltc
from obu.network.discovery import Discovery
from obu.network.link import Link
from obu.store import Store
from obu.store.records import Ltc, Obstacle, Order, OwnKind, PendingEnrolment
from vpki.directory import Directory
from vpki.directory.entries import VerifiedEntry
from vpki.errors import Code, Refusal, SecmaceError
from vpki.keys import SoftwareKey, jws
from vpki.period import CLOCK_SKEW, DAY
from vpki.profile import KIND_NAME, ORDINARY
from vpki.protocol.messages import (
    Answer,
    EnrolmentRequest,
    LtcAnswer,
    RenewalRequest,
    SignedRequest,
    Wrapped,
)
from vpki.transport import ClientIdentity
from vpki.x509.certificates import common_name, fingerprint, make_csr, period_of
from vpki.x509.delegation import delegate
from vpki.x509.identity import Role

A = TypeVar("A", bound=Answer)


class Enrolment:
    def __init__(self, store: Store, keyring: Keyring, link: Link, discovery: Discovery) -> None:
        self._store, self._keyring, self._link, self._discovery = store, keyring, link, discovery
        self._shown: ClientIdentity | None = None

    def find(self) -> Ltc | None:
        ltcs, now = self._store.all(Ltc), self._link.now()
        newest = next((ltc for ltc in ltcs if ltc.current), None)
        if newest and newest.period.start > now + CLOCK_SKEW:  # renewed while clocks were ahead
            return next((x for x in ltcs if x.kept_until and now in x.period), newest)
        return newest

    def require(self) -> Ltc:
        ltc = self.find()
        if ltc is None:
            raise SecmaceError("this vehicle is not enrolled; `secmace-obu enrol` does that")
        return ltc

    def require_valid(self) -> Ltc:
        """Call it once the directory is in date, which vouches for the clock."""
        ltc = self.require()
        if ltc.period.end <= self._link.now():
            raise Refusal(Code.EXPIRED, describe_expiry(ltc.period.end))
        return ltc

    def kind(self) -> str:
        own = self._store.get(OwnKind)
        return own.name if own else ORDINARY

    def note_kind(self, name: object) -> None:
        if isinstance(name, str) and re.fullmatch(KIND_NAME, name) and name != self.kind():
            self._store.commit(OwnKind("", name))

    def is_renewing(self) -> bool:
        """Whether a renewal was asked for and its answer never came."""
        return self._store.get(PendingEnrolment, _renewal_of(self.require())) is not None

    def enrol(self, token: str, url: str, domain: str | None) -> None:
        token = token.strip()
        application = "token:" + hashlib.sha256(token.encode(errors="replace")).hexdigest()
        if (ltc := self.find()) and ltc.application == application:
            return
        if not (token and token.isprintable()):
            raise Refusal(Code.BAD_TOKEN, "the enrolment token is empty or is not text")

        def ask(ltca: VerifiedEntry, csr: str) -> LtcAnswer:
            def write(nonce: int, now: int) -> EnrolmentRequest:
                return EnrolmentRequest(token, csr, nonce=nonce, time=now)

            return self._link.ask(ltca, "/v1/enrolments", write, LtcAnswer, at_home=True)

        self._discovery.using(lambda d: self._apply(application, _ltca_at(d, url, domain), ask))

    def renew(self, *, keep_old: bool = False) -> None:
        """`keep_old` is for a renewal that the clock has called for, since it may be wrong."""
        self.require()
        self._discovery.current()
        old = self.require_valid()

        def ask(ltca: VerifiedEntry, csr: str) -> LtcAnswer:
            def write(nonce: int, now: int) -> RenewalRequest:
                return RenewalRequest(
                    bytes.fromhex(old.id), csr, aud=ltca.id, nonce=nonce, time=now
                )

            return self.ask(old, ltca, "/v1/renewals", write, LtcAnswer)

        self._discovery.using(
            lambda d: self._apply(_renewal_of(old), d.get(old.ltca, Role.LTCA), ask, old, keep_old)
        )

    def ask(
        self,
        ltc: Ltc,
        ltca: VerifiedEntry,
        path: str,
        write: Callable[[int, int], SignedRequest],
        kind: type[A],
        headers: Mapping[str, str] | None = None,
    ) -> A:
        """Sign a request with `ltc`, and send it over mutual TLS."""

        def wrap(nonce: int, now: int) -> Wrapped:
            return Wrapped(self.sign(ltc, write(nonce, now)))

        return self.send(ltc, ltca, path, wrap, kind, headers, dial_first=True)

    def sign(self, ltc: Ltc, request: SignedRequest) -> str:
        return jws.sign(request, self._keyring.signer(ltc.key))

    def send(
        self,
        ltc: Ltc,
        ltca: VerifiedEntry,
        path: str,
        write: Callable[[int, int], object],
        kind: type[A],
        headers: Mapping[str, str] | None,
        *,
        dial_first: bool = False,
    ) -> A:
        signer = self._keyring.signer(ltc.key)
        if isinstance(signer, SoftwareKey):
            identity = ClientIdentity(ltc.certificate, signer)
            if identity == self._shown:
                identity = self._shown  # which TLS has already loaded
            self._shown = identity
        else:
            key, issuer = SoftwareKey.generate(), x509.load_der_x509_certificate(ltc.certificate)
            # Backdated, since the clock may have been set since its offset was learnt.
            start = self._link.offsets.now(Source.HOME) - 2 * CLOCK_SKEW
            delegation = delegate(issuer, signer, key.public_key, start)
            identity = ClientIdentity(delegation, key)
        try:
            return self._link.ask(
                ltca,
                path,
                write,
                kind,
                identity,
                dial_first=dial_first,
                at_home=True,
                headers=headers,
            )
        except Refusal as refusal:
            if refusal.code == Code.REVOKED and not is_revoked_ticket(refusal):
                refusal.detail += f"; if the operator of {ltca.name} allows it, {ENROL_AGAIN}"
            raise

    def delete_unused(self) -> None:
        """An earlier LTC stays while a ticket asked for under it may have to be asked for again."""
        needed = {order.ltc for order in self._store.all(Order) if not order.ticket}
        needed |= {x.id for x in self._store.all(Ltc) if x.kept_until > self._link.watermark.now()}
        if unused := [x for x in self._store.all(Ltc) if not (x.current or x.id in needed)]:
            self._shown = None
            self._keyring.discard((ltc.key for ltc in unused), drop=unused)

    def _apply(
        self,
        application_id: str,
        ltca: VerifiedEntry,
        ask: Callable[[VerifiedEntry, str], LtcAnswer],
        renewed: Ltc | None = None,
        keep_old: bool = False,
    ) -> None:
        vehicle = renewed.vehicle if renewed else None
        earlier = self._store.get(PendingEnrolment, application_id)
        application = earlier or self._new_enrolment(application_id)
        key = application.key
        try:
            answer = ask(ltca, make_csr(self._keyring.signer(key)).decode())
        except Refusal:
            if not earlier:  # an earlier request with this key may have been granted
                self._keyring.discard([key], drop=[application])
            raise
        certificate = check_ltc(answer.ltc, key.public, vehicle, ltca, self._link.now())
        name, period = common_name(certificate), period_of(certificate)
        ltc = Ltc(
            fingerprint(answer.ltc).hex(), answer.ltc, key, name, period, ltca.id, application_id
        )
        retired = [
            replace(old, current=False, kept_until=period.start + DAY if kept else 0)
            for old in self._store.all(Ltc)
            for kept in [keep_old and old == renewed]
        ]
        # They may be another vehicle's, and are learnt again if not.
        obstacles = [] if renewed else self._store.all(Obstacle)
        applications = self._store.all(PendingEnrolment)
        abandoned = (other.key for other in applications if other.id != application_id)
        learnt = OwnKind("", answer.kind or ORDINARY), *self._link.offsets.to_save()
        self._keyring.discard(abandoned, *retired, ltc, *learnt, drop=[*applications, *obstacles])
        self.delete_unused()

    def _new_enrolment(self, application_id: str) -> PendingEnrolment:
        application = PendingEnrolment(
            application_id, self._keyring.keep(*self._keyring.generate(1))
        )
        self._keyring.save(application, [application.key])
        return application


def _renewal_of(ltc: Ltc) -> str:
    return f"renewal:{ltc.id}"


def _ltca_at(directory: Directory, url: str, domain: str | None) -> VerifiedEntry:
    """A token is a secret, so it goes only to an LTCA that is surely the one meant."""
    if domain:
        return directory.find(domain, Role.LTCA)
    ltcas = directory.with_role(Role.LTCA)
    found = [ltca for ltca in ltcas if ltca.is_at(url)] or ltcas
    if len(found) != 1:
        domains = ", ".join(ltca.domain for ltca in found) or "none"
        detail = f"{url} is not the address of one LTCA, so name the domain; there are: {domains}"
        raise Refusal(Code.NOT_FOUND, detail)
    return found[0]
