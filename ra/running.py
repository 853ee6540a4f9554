"""Protocols 4 and 5 at the RA. Each step is stored and can be repeated, so a case can resume."""

from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from typing import TypeVar, cast

from django.db.models import F, QuerySet

from authority import clock
from authority.federation import peers
from authority.node import LocalAuthority, current_node, lost_records
from authority.storage.transactions import atomic
from ra.asking import Asker
from ra.cases import record
from ra.models import Case, Hop
from ra.spreading import spread_eviction
from vpki.directory import VerifiedPseudonym
from vpki.directory.entries import VerifiedEntry
from vpki.errors import Code, Refusal, SecmaceError
from vpki.formats.registry import format_of
from vpki.keys import jws
from vpki.protocol import evidence
from vpki.protocol.resolution import (
    Border,
    Done,
    Evict,
    Identity,
    Link,
    Mismatch,
    Origin,
    ResolvePseudonym,
    ResolveTicket,
    RevokePseudonyms,
    SignedCommand,
    check_eviction,
    check_origin,
    follow,
    issuer_of,
    verify_reply,
)
from vpki.protocol.tickets import VerifiedTicket

T = TypeVar("T")

LEASE = 20  # longer than one order can take
_LONGEST_PAUSE = 30
_ENDINGS: dict[str, Case.State] = {
    Code.RECORD_DELETED: Case.State.RECORDS_DELETED,
    Code.NOT_FOUND: Case.State.FAILED,
    Code.CONSENT_REFUSED: Case.State.REFUSED,
}
_WAITS = (Code.AWAITS_CONSENT, Code.RATE_LIMITED)  # the second, when too many wait already


class _Lost(Exception):
    """Another worker has taken the case over."""


def run_due_cases(local: LocalAuthority, now: int) -> None:
    _sweep(local, now, Case.objects.all(), _Run.run_to_end)


def revoke_reported(local: LocalAuthority, now: int) -> None:
    """An eviction's first step, as a task that asks no LTCA and so never queues behind one."""
    evictions = Case.objects.filter(action__in=Case.EVICTIONS, early_revocation_asked_of="")
    _sweep(local, now, evictions, _Run.run_first_step)


def _sweep(
    local: LocalAuthority, now: int, cases: QuerySet[Case], work: Callable[["_Run"], None]
) -> None:
    if current_node().closed:  # any case may have been cancelled in the lost hours
        return
    # A later time than any pause or lease can end at was set by a clock that was ahead.
    due = cases.filter(authority_id=local.pk, state__in=Case.UNDER_WAY).exclude(
        due__range=(now + 1, clock.now() + max(LEASE, _LONGEST_PAUSE) + clock.skew())
    )
    hung: dict[str, str] = {}
    for pk in due.order_by("due", "pk").values_list("pk", flat=True):
        taken = due.filter(pk=pk).update(
            state=Case.State.RUNNING, due=clock.now() + LEASE, attempts=F("attempts") + 1
        )
        if taken:
            with suppress(_Lost):
                _Run(current_node().authority(local.name), Case.objects.get(pk=pk), hung).attempt(
                    work
                )


class _Run:
    def __init__(self, local: LocalAuthority, case: Case, hung: dict[str, str]) -> None:
        self.local, self.case = local, case
        self.asker = Asker(local, case, self._keep_lease, hung)

    def attempt(self, work: Callable[["_Run"], None]) -> None:
        case, asked_before = self.case, self.case.revocation_asked_of
        try:
            with closing(self.asker.connections):
                work(self)
        except Mismatch as mismatch:
            so_far = case.spread or case.revoked_so_far or "Nobody was revoked."
            self._finish(Case.State.MISMATCH, f"{mismatch}. {so_far}")
        except SecmaceError as error:
            code = error.code if isinstance(error, Refusal) else ""
            if code in (*_ENDINGS, *_WAITS) and not case.revocation:
                self._save(revocation_asked_of=asked_before)  # a refused order leaves no doubt
            if code in _ENDINGS and not case.revocation:
                so_far = case.revoked_so_far
                self._finish(_ENDINGS[code], f"{error}. {so_far}" if so_far else str(error))
                return
            pause = min(2 ** min(case.attempts - 1, 10), _LONGEST_PAUSE)
            case.refresh_from_db(fields=["revocation"])
            self._save(state=Case.State.WAITING, note=self._why(error), due=clock.now() + pause)
            # Perhaps an authority or key is new. LTCAs are asked too, so not in the first step.
            if code not in ("", *_WAITS) and work is _Run.run_to_end:
                peers.refresh_directory(clock.now())

    def run_to_end(self) -> None:
        self._finish(*self._run())

    def run_first_step(self) -> None:
        self._revoke_early(self._pseudonym())
        self._save(due=0)

    def _pseudonym(self) -> VerifiedPseudonym:
        encoded = self.case.pseudonym
        return self.local.directory.verify_pseudonym(format_of(encoded).read(encoded))

    def _run(self) -> tuple[Case.State, str]:
        case, pseudonym = self.case, self._pseudonym()
        evicts = case.action in Case.EVICTIONS
        if case.action == Case.Action.REVOKE_PSEUDONYMS:
            self._hop(0, pseudonym, check_origin)
            done = self._revoke(pseudonym.pca, RevokePseudonyms, pseudonym=case.pseudonym)
            note = f"{pseudonym.pca.name} revoked {done.revoked} unexpired pseudonyms."
            return Case.State.DONE, note
        if evicts and not case.early_revocation:
            self._revoke_early(pseudonym)
        link: Link | Identity | Border = pseudonym
        chain: list[VerifiedEntry] = []
        while not isinstance(link, Identity | Border):
            chain.append(issuer_of(link))
            if isinstance(link, VerifiedTicket) and self._evicts_unnamed(link, chain):
                return Case.State.DONE, f"{case.spread} It is not named."
            try:
                check = partial(follow, directory=self.local.directory)
                link = self._hop(len(chain) - 1, link, check)
            except Refusal as refusal:
                withheld = refusal.code in (*_WAITS, Code.CONSENT_REFUSED)
                gone = refusal.code in _ENDINGS and case.revocation  # while the name waited
                if not (evicts and isinstance(link, VerifiedTicket) and (withheld or gone)):
                    raise
                self._evict(link, chain)  # which needs no name
                if refusal.code in _WAITS:
                    raise
                return Case.State.DONE, f"{case.spread} It is not named, as {refusal}"
        if isinstance(link, Border):
            if evicts and not case.early_revocation:
                self._revoke_reported(pseudonym)
            return Case.State.OTHER_PKI, f"{link} {case.revoked_so_far}".strip()
        self._save(vehicle_id=link.vehicle_id, vehicle_domain=link.ltca.domain)
        if not evicts:
            return Case.State.DONE, "The vehicle is identified."
        self._evict(link.ticket, chain)  # only now, with every IK checked
        return Case.State.DONE, case.spread

    def _evicts_unnamed(self, ticket: VerifiedTicket, chain: list[VerifiedEntry]) -> bool:
        """False if the name is wanted, or the ticket is a visitor's and the way leads on."""
        case = self.case
        spares = case.action == Case.Action.EVICT and ticket.issuer.claims.consent.identify
        unnamed = spares or case.action == Case.Action.EVICT_ONLY
        if not unnamed or case.hops.filter(position=len(chain) - 1).exists():
            return False
        asked_before = case.revocation_asked_of
        try:
            self._evict(ticket, chain)
        except Refusal as refusal:
            if refusal.code != Code.WRONG_TARGET or case.revocation:
                raise
            self._save(revocation_asked_of=asked_before)
            return False
        return True

    def _evict(self, ticket: VerifiedTicket, chain: list[VerifiedEntry]) -> None:
        first = not self.case.revocation
        check_eviction(ticket, self._revoke(ticket.issuer, Evict, ticket=ticket.jws))
        if self.case.spread:
            return
        missed, confirmations = spread_eviction(self.asker, chain, first=first)
        later = f" Not reached, and following on their own schedule: {', '.join(missed)}."
        warnings = lost_records.eviction_warnings(ticket.issuer.id, clock.now())
        spread = " ".join(["The vehicle is evicted." + (later if missed else ""), *warnings])
        with atomic():
            self._save(spread=spread, confirmations=confirmations)
            self._save(evidence=self._signed_evidence(clock.now()))

    def _revoke_early(self, pseudonym: VerifiedPseudonym) -> None:
        """These pseudonyms are the offender's whatever an LTCA says later, or if it never does."""

        def check(link: Link, reply: str) -> None:
            check_origin(link, reply)
            with suppress(Refusal):  # an LTCA that is unknown or revoked is not the PCA's fault
                follow(link, reply, self.local.directory)

        self._hop(0, pseudonym, check)
        self._save(early_revocation_asked_of=pseudonym.pca.name)
        # If it fails, the eviction must go on. It reaches this PCA too, and each retry asks again.
        with suppress(SecmaceError):
            self._revoke_reported(pseudonym)

    def _revoke_reported(self, pseudonym: VerifiedPseudonym) -> None:
        command = {"pseudonym": self.case.pseudonym}
        token = self.asker.ask(pseudonym.pca, RevokePseudonyms, Done, **command)[1]
        self._save(early_revocation=token)

    def _hop(self, position: int, link: Link, check: Callable[[Link, str], T]) -> T:
        authority = issuer_of(link)
        stored = self.case.hops.filter(position=position).first()
        reply = stored.reply if stored else ""
        try:
            verify_reply(reply, Origin, authority)
        except Refusal:  # not yet asked, or answered with a key that has since been revoked
            reply = self._ask_origin(link)
        try:
            found = check(link, reply)
        except Mismatch:
            self._save_hop(position, authority, reply, ik_matches=False)
            raise
        if stored is None or stored.reply != reply:
            self._save_hop(position, authority, reply, ik_matches=True)
        return found

    def _revoke(
        self, authority: VerifiedEntry, kind: type[SignedCommand], **fields: object
    ) -> Done:
        if self.case.revocation:
            return jws.read(self.case.revocation, Done).unverified
        self._save(revocation_asked_of=authority.name)
        done, token = self.asker.ask(authority, kind, Done, **fields)
        with atomic():
            # With evidence already, since an operator may end the wait for the other authorities.
            self._save(revocation=token)
            self._save(evidence=self._signed_evidence(clock.now()))
        return done

    def _ask_origin(self, link: Link) -> str:
        if isinstance(link, VerifiedPseudonym):
            encoded = link.pseudonym.encoded
            return self.asker.ask(link.pca, ResolvePseudonym, Origin, pseudonym=encoded)[1]
        return self.asker.ask(link.issuer, ResolveTicket, Origin, ticket=link.jws)[1]

    def _save_hop(
        self, position: int, authority: VerifiedEntry, reply: str, *, ik_matches: bool
    ) -> None:
        fields = {"authority_name": authority.name, "role": authority.role, "reply": reply}
        Hop.objects.update_or_create(
            case=self.case,
            position=position,
            defaults={**fields, "ik_matches": ik_matches, "time": clock.now()},
        )

    @atomic()
    def _finish(self, state: Case.State, note: str) -> None:
        now = clock.now()
        proven = state in (Case.State.DONE, Case.State.MISMATCH, Case.State.OTHER_PKI)
        signed = self._signed_evidence(now) if proven else ""
        self._save(state=state, note=note, finished_at=now, evidence=signed)
        record(self.local, "scheduler", "case-finished", self.case, f"{state}: {note}", now)

    def _signed_evidence(self, now: int) -> str:
        case, directory = self.case, self.local.directory
        assert case.decided_by is not None
        hops = [hop.reply for hop in case.hops.all()]
        action = case.action
        if action in Case.EVICTIONS:  # by what it has done
            unnamed = case.revocation and not case.vehicle_id
            action = Case.Action.EVICT_ONLY if unnamed else Case.Action.EVICT
        claims = evidence.Evidence(
            version=evidence.version_for(hops, action),
            iss=self.local.id,
            case=str(case.uuid),
            action=cast(evidence.Action, str(action)),
            reason=case.reason,
            filed_by=case.filed_by.username,
            approved_by=case.decided_by.username,
            finished=now,
            pseudonym=case.pseudonym,
            message=case.message,
            hops=hops,
            revocation=case.revocation or None,
            entries=[entry.jws for entry in directory.entries.values()],
            cross_certificates=directory.trust.encoded_cross_certificates,
            confirmations=case.confirmations,
        )
        return self.local.sign(claims, now)

    def _why(self, error: SecmaceError) -> str:
        if self.case.action in Case.EVICTIONS and self.case.revocation:
            return f"The vehicle is evicted, but {error}"
        if self.case.early_revocation:
            return f"The reported ticket's pseudonyms are revoked, but {error}"
        return str(error)

    def _keep_lease(self) -> None:
        if self.case.due - clock.now() < LEASE - 2:
            self._save(due=clock.now() + LEASE)

    def _held(self) -> QuerySet[Case]:
        return Case.objects.filter(
            pk=self.case.pk, attempts=self.case.attempts, state=Case.State.RUNNING
        )

    def _save(self, **fields: object) -> None:
        if not self._held().update(**fields):
            raise _Lost
        for name, value in fields.items():
            setattr(self.case, name, value)
