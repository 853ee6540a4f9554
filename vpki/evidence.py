"""The record of a finished case, which anyone can check with the root certificate alone."""

from dataclasses import dataclass
from typing import Literal

from cryptography import x509

from vpki import jws
from vpki.directory import Directory, VerifiedPseudonym
from vpki.errors import Code, Refusal
from vpki.formats.registry import read_message, read_pseudonym
from vpki.identity import Role
from vpki.listing import Listing
from vpki.resolution import (
    CaseId,
    Done,
    Identity,
    Link,
    Mismatch,
    Origin,
    follow,
    ik_of,
    issuer_of,
    verify_reply,
)
from vpki.trust import Trust
from vpki.wire import AuthorityId, Time

VERSION = 1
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
    ra: Listing
    pseudonym: VerifiedPseudonym
    chain: list[Listing]  # the authorities whose answers fit
    identity: Identity | None
    mismatch: Mismatch | None  # proof that an authority answered falsely


def verify_evidence(token: str | bytes, root: x509.Certificate) -> Finding:
    signed = jws.read(token.strip(), Evidence)
    claimed = signed.unverified
    if claimed.version != VERSION:
        raise Refusal(Code.UNSUPPORTED, f"evidence version {claimed.version} needs a newer release")
    directory = Directory(Trust(root, claimed.cross_certificates), claimed.entries)
    if claimed.iss not in directory.listings:
        raise Refusal(Code.UNTRUSTED, "the RA that signed the evidence is not under this root")
    signer = directory.signer_of(claimed.iss, signed.key_id, Role.RA, claimed.finished)
    evidence, ra = signed.verify(signer.public_key), directory.get(claimed.iss)

    pseudonym = directory.verify_pseudonym(read_pseudonym(evidence.pseudonym))
    if evidence.message is not None:
        signed_by = read_message(evidence.message, lambda _: pseudonym.pseudonym).pseudonym
        if directory.verify_pseudonym(signed_by).pseudonym.ik != pseudonym.pseudonym.ik:
            raise Refusal(Code.BAD_PROOF, "the message was signed under another pseudonym")

    link: Link | Identity = pseudonym
    chain: list[Listing] = []
    for reply in evidence.hops:
        if isinstance(link, Identity):
            raise Refusal(Code.BAD_PROOF, "the evidence goes on past the vehicle")
        authority = issuer_of(link)
        # Without this, an RA could blame an authority with a reply that it never gave.
        if verify_reply(reply, Origin, authority).ik != ik_of(link):
            raise Refusal(Code.BAD_PROOF, f"{authority.name} replied about another credential")
        try:
            link = follow(link, reply, directory)
        except Mismatch as mismatch:
            return Finding(evidence, ra, pseudonym, chain, None, mismatch)
        chain.append(authority)

    identity = link if isinstance(link, Identity) else None
    if not chain or (identity is None and evidence.action != "revoke-pseudonyms"):
        raise Refusal(Code.BAD_PROOF, "the evidence stops before the end of the chain")
    if evidence.action != "identify":
        done = verify_reply(evidence.revocation or "", Done, chain[-1])
        if done.case != evidence.case:
            raise Refusal(Code.BAD_PROOF, "the revocation belongs to another case")
    return Finding(evidence, ra, pseudonym, chain, identity, None)
