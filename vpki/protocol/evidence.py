"""The record of a finished case, which anyone can check with the root certificate alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from cryptography import x509

from vpki.directory import Directory, VerifiedPseudonym
from vpki.directory.entries import VerifiedEntry
from vpki.directory.trust import Trust
from vpki.encoding.wire import AuthorityId, Time
from vpki.errors import Code, Refusal
from vpki.formats.registry import read_accusation
from vpki.keys import jws
from vpki.period import CLOCK_SKEW
from vpki.protocol.resolution import (
    Border,
    CaseId,
    Done,
    Evict,
    Identity,
    Link,
    Mismatch,
    Origin,
    R,
    RevokePseudonyms,
    Sync,
    check_eviction,
    check_origin,
    follow,
    ik_of,
    issuer_of,
    verify_reply,
)
from vpki.protocol.tickets import VerifiedTicket
from vpki.x509.identity import Role

VERSION = 1
# A reader of version 1 would take the answers about an ETSI station for lies.
STATION_VERSION = 2
# And one of version 2 those about a bound ticket or another PKI. It knows no `evict-only`.
BOUND_VERSION = 3
Action = Literal["revoke-pseudonyms", "identify", "evict", "evict-only"]


class Evidence(jws.Claims, frozen=True, kw_only=True):
    KIND = "evidence"
    LIMIT = 64 * 1024 * 1024

    version: int
    iss: AuthorityId
    case: CaseId
    action: Action
    reason: str
    filed_by: str
    approved_by: str
    finished: Time
    pseudonym: bytes
    message: bytes | None
    hops: list[str]  # each an `Origin`, from the PCA's to the home LTCA's
    revocation: str | None  # the `Done` of the authority that revoked
    entries: list[str]
    cross_certificates: list[bytes]
    confirmations: list[str] = []  # the `Done` of each authority that has followed an eviction


@dataclass(frozen=True, slots=True)
class Finding:
    evidence: Evidence
    ra: VerifiedEntry
    pseudonym: VerifiedPseudonym
    chain: list[VerifiedEntry]  # the authorities whose answers fit
    identity: Identity | None
    mismatch: Mismatch | None  # an authority answered falsely
    # False if that answer is about another credential: only the RA knows what it had asked.
    proven: bool = True
    border: Border | None = None
    # Those that have followed an eviction, and those of whom the evidence does not say so.
    followed: Sequence[VerifiedEntry] = ()
    silent: Sequence[VerifiedEntry] = ()

    @property
    def on_word_of(self) -> list[str]:
        """The authorities that could have put this key, or a ticket for it, on another's ticket."""
        return on_word_of([each.name for each in self.chain], self.evidence.hops)

    @property
    def basis(self) -> str:
        if self.mismatch or self.border or self.evidence.action == "revoke-pseudonyms":
            return ""
        return basis(self.on_word_of, self.chain[-1].name, named=self.identity is not None)


def on_word_of(names: Sequence[str], hops: Sequence[str]) -> list[str]:
    """Of hops that have been checked."""
    pairs = zip(names, hops, strict=False)
    return [name for name, hop in pairs if jws.read(hop, Origin).unverified.is_only_word]


def basis(on_word_of: Sequence[str], home: str, *, named: bool) -> str:
    """What ties the key to the vehicle, in plain words (rule 15)."""
    unnamed = (
        f"That its holder asked for it, and is the one evicted, rests on the word of {home}, "
        "which has named nobody."
    )
    if on_word_of:
        link = (
            f"The link between this key and the vehicle rests on the word of "
            f"{' and '.join(on_word_of)}: the ticket spent there does not commit to what it buys."
        )
        return link if named else f"{link} {unnamed}"
    if named:
        return f"Proven: the vehicle itself signed for this key, under an LTC from {home}."
    return f"The ticket commits to this very key. {unnamed}"


def version_for(hops: Sequence[str], action: str = "") -> int:
    origins = [jws.read(hop, Origin).unverified for hop in hops]
    if action == "evict-only" or any(o.leaves or o.partner_request for o in origins):
        return BOUND_VERSION
    return STATION_VERSION if any(o.tagged_keys or o.station_request for o in origins) else VERSION


def verify_evidence(
    token: str | bytes,
    root: x509.Certificate,
    cross_certificates: Sequence[bytes] = (),
    crls: Sequence[bytes] = (),
) -> Finding:
    """With roots' `crls`, evidence that rests on an authority which they list is refused."""
    signed = jws.read(token.strip(), Evidence)
    claimed = signed.unverified
    if claimed.version not in (VERSION, STATION_VERSION, BOUND_VERSION):
        raise Refusal(Code.UNSUPPORTED, f"evidence version {claimed.version} needs a newer release")
    trust = Trust(root, [*claimed.cross_certificates, *cross_certificates], crls)
    for certificate in cross_certificates:
        trust.check_statement(certificate)
    for crl in crls:
        trust.check_crl(crl)
    directory = Directory(trust, claimed.entries)
    if claimed.iss not in directory.entries:
        raise Refusal(Code.UNTRUSTED, "the RA that signed the evidence is not under this root")
    signer = directory.signer_of(claimed.iss, signed.key_id, Role.RA, claimed.finished)
    return _walk(signed.verify(signer.public_key), directory)


def _walk(evidence: Evidence, directory: Directory) -> Finding:
    ra, anonymous = directory.get(evidence.iss), evidence.action == "revoke-pseudonyms"
    accused, _ = read_accusation(evidence.message or evidence.pseudonym, evidence.pseudonym)
    pseudonym = directory.verify_pseudonym(accused)

    link: Link | Identity | Border = pseudonym
    chain: list[VerifiedEntry] = []
    for reply in evidence.hops:
        if isinstance(link, Identity | Border) or (anonymous and chain):
            raise Refusal(Code.BAD_PROOF, "the evidence goes on past the end of the chain")
        authority = issuer_of(link)
        about_link = _reply(evidence, reply, Origin, authority).ik == ik_of(link)
        try:
            if anonymous:
                check_origin(link, reply)
            else:
                link = follow(link, reply, directory)
        except Mismatch as mismatch:
            return Finding(evidence, ra, pseudonym, chain, None, mismatch, proven=about_link)
        chain.append(authority)

    if isinstance(link, Border):
        return Finding(evidence, ra, pseudonym, chain, None, None, border=link)
    identity, unnamed = (
        link if isinstance(link, Identity) else None,
        evidence.action == "evict-only",
    )
    if not chain or (identity is None and not (anonymous or unnamed)):
        raise Refusal(Code.BAD_PROOF, "the evidence stops before the end of the chain")
    ticket = identity.ticket if identity else link if isinstance(link, VerifiedTicket) else None
    if ticket and identity is None:
        chain.append(ticket.issuer)
    finding = Finding(evidence, ra, pseudonym, chain, identity, None)
    if evidence.action == "identify":
        return finding
    order = Evict if ticket else RevokePseudonyms
    done = evidence.revocation and _reply(evidence, evidence.revocation, Done, chain[-1])
    if not done or done.order != order.KIND:
        raise Refusal(Code.BAD_PROOF, f"{chain[-1].name} has not confirmed the revocation")
    if ticket is None:
        return finding
    try:
        check_eviction(ticket, done)
    except Mismatch as mismatch:
        about_ticket = done.ik == ticket.claims.ik
        return Finding(evidence, ra, pseudonym, chain[:-1], None, mismatch, proven=about_ticket)
    return _with_followers(finding, done, directory)


def _with_followers(finding: Finding, eviction: Done, directory: Directory) -> Finding:
    followed = {}
    for token in finding.evidence.confirmations:
        try:
            authority = directory.get(jws.read(token, Done).unverified.iss)
            done = _reply(finding.evidence, token, Done, authority)
        except Refusal as refusal:
            if refusal.code in (Code.UNTRUSTED, Code.REVOKED):
                continue  # its word no longer counts, and the chain does not rest on it
            raise
        if done.order != Sync.KIND:
            raise Refusal(Code.BAD_PROOF, f"{authority.name} has not confirmed this eviction")
        # One that is dated earlier proves nothing, but a wrong clock is enough to cause it.
        if not done.unreached and done.time >= eviction.time - 2 * CLOCK_SKEW:
            followed[authority.id] = authority
    others = [x for role in (Role.LTCA, Role.PCA) for x in directory.with_role(role)]
    silent = [x for x in others if x.id not in followed and x.id != eviction.iss]
    return replace(finding, followed=[x for x in others if x.id in followed], silent=silent)


def _reply(evidence: Evidence, token: str, kind: type[R], authority: VerifiedEntry) -> R:
    reply = verify_reply(token, kind, authority)
    if (reply.aud, reply.case) != (evidence.iss, evidence.case):
        raise Refusal(Code.BAD_PROOF, f"the reply of {authority.name} belongs to another case")
    return reply
