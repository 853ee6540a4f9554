"""The record of a finished case, which anyone can check with the root certificate alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from cryptography import x509

from vpki.directory import Directory, VerifiedPseudonym
from vpki.directory.entries import VerifiedEntry
from vpki.directory.trust import Trust
from vpki.encoding.wire import AuthorityId, Time
from vpki.errors import Code, Refusal
from vpki.formats.registry import read_accusation
from vpki.keys import jws
from vpki.protocol.resolution import (
    CaseId,
    Done,
    Evict,
    Identity,
    Link,
    Mismatch,
    Origin,
    R,
    RevokePseudonyms,
    check_origin,
    follow,
    ik_of,
    issuer_of,
    verify_reply,
)
from vpki.x509.identity import Role

VERSION = 1
# A reader of version 1 would take the answers about an ETSI station for lies.
STATION_VERSION = 2
Action = Literal["revoke-pseudonyms", "identify", "evict"]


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


def version_for(hops: Sequence[str]) -> int:
    origins = (jws.read(hop, Origin).unverified for hop in hops)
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
    if claimed.version not in (VERSION, STATION_VERSION):
        raise Refusal(Code.UNSUPPORTED, f"evidence version {claimed.version} needs a newer release")
    trust = Trust(root, [*claimed.cross_certificates, *cross_certificates], crls)
    for certificate in cross_certificates:
        trust.check_cross_certificate(certificate)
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

    link: Link | Identity = pseudonym
    chain: list[VerifiedEntry] = []
    for reply in evidence.hops:
        if isinstance(link, Identity) or (anonymous and chain):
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

    identity = link if isinstance(link, Identity) else None
    if not chain or (identity is None and not anonymous):
        raise Refusal(Code.BAD_PROOF, "the evidence stops before the end of the chain")
    if evidence.action != "identify":
        order = RevokePseudonyms if anonymous else Evict
        done = evidence.revocation and _reply(evidence, evidence.revocation, Done, chain[-1])
        if not done or done.order != order.KIND:
            raise Refusal(Code.BAD_PROOF, f"{chain[-1].name} has not confirmed the revocation")
    return Finding(evidence, ra, pseudonym, chain, identity, None)


def _reply(evidence: Evidence, token: str, kind: type[R], authority: VerifiedEntry) -> R:
    reply = verify_reply(token, kind, authority)
    if (reply.aud, reply.case) != (evidence.iss, evidence.case):
        raise Refusal(Code.BAD_PROOF, f"the reply of {authority.name} belongs to another case")
    return reply
