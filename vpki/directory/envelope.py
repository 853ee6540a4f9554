"""The directory: every authority's entry, under the signature of the one that serves it."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from vpki.directory.entries import Listing
from vpki.directory.trust import Trust
from vpki.encoding.wire import AuthorityId, Time
from vpki.errors import Code, Refusal
from vpki.formats.base import Issuer, Pseudonym
from vpki.formats.frozen import quick_constructor
from vpki.formats.registry import FORMATS
from vpki.keys import jws
from vpki.period import show_time
from vpki.x509.identity import AuthorityCertificate, Role

DIRECTORY_LIFETIME = 3600


class Envelope(jws.Claims, frozen=True, kw_only=True):
    KIND = "directory"
    LIMIT = 8 * 1024 * 1024

    iss: AuthorityId
    issued: Time
    expires: Time
    entries: tuple[str, ...]
    cross_certificates: tuple[bytes, ...] = ()
    root_crls: tuple[bytes, ...] = ()


@dataclass(frozen=True, slots=True)
class VerifiedPseudonym:
    """Issued by a trusted PCA. Whether it is current or revoked is for the caller to ask."""

    pseudonym: Pseudonym
    pca: Listing
    issuer: Issuer


_verified = quick_constructor(VerifiedPseudonym)


class Directory:
    """Entries that `trust` cannot verify are left out: they may be under a root unknown to it."""

    def __init__(self, trust: Trust, entries: Iterable[str]) -> None:
        self.trust = trust
        self.listings: dict[str, Listing] = {}
        for token in dict.fromkeys(entries):
            with suppress(Refusal):
                listing = Listing.verify(token, trust)
                known = self.listings.get(listing.id)
                if known is None or _rank(listing) > _rank(known):
                    self.listings[listing.id] = listing

    def get(self, authority_id: str, role: Role | None = None) -> Listing:
        listing = self.listings.get(authority_id)
        if listing is None:
            raise Refusal(Code.UNTRUSTED, f"the authority {authority_id} is not in the directory")
        if listing.revoked:
            raise Refusal(Code.REVOKED, f"the certificate of {listing.name} is revoked")
        if role is not None and listing.role is not role:
            raise Refusal(Code.UNTRUSTED, f"{listing.name} is not certified as {role.upper()}")
        return listing

    def with_role(self, role: Role | None) -> list[Listing]:
        found = (x for x in self.listings.values() if role in (None, x.role) and not x.revoked)
        return sorted(found, key=lambda listing: (listing.name, listing.id))

    def find(self, name: str, role: Role | None = None, *, even_revoked: bool = False) -> Listing:
        """By name or id; an LTCA also by the name of its domain."""
        found = [
            listing
            for listing in self.listings.values()
            if role in (None, listing.role)
            and (
                name in (listing.name, listing.id) or (role is Role.LTCA and name == listing.domain)
            )
        ]
        found = [listing for listing in found if not listing.revoked] or found[:1]
        if len(found) > 1:
            ids = ", ".join(listing.id for listing in found)
            raise Refusal(Code.CONFLICT, f"several authorities are called {name}; use an id: {ids}")
        if not found:
            kind = {None: "authority", Role.LTCA: "domain or LTCA"}.get(role) or str(role).upper()
            known = ", ".join(listing.name for listing in self.with_role(role)) or "none"
            raise Refusal(Code.NOT_FOUND, f"the directory has no {kind} {name!r}; it has: {known}")
        return found[0] if even_revoked else self.get(found[0].id)

    def pcas_of(self, ltca: Listing) -> list[Listing]:
        """A PCA serves a domain when it and the domain's LTCA each list the other."""
        return [p for p in self.with_role(Role.PCA) if p.trusts(ltca) and ltca.trusts(p)]

    def signer_of(
        self, authority_id: str, key_id: str, role: Role | None, time: int
    ) -> AuthorityCertificate:
        certificate = self.get(authority_id, role).certificate(key_id)
        certificate.require(role, time)
        return certificate

    def verify_pseudonym(self, pseudonym: Pseudonym) -> VerifiedPseudonym:
        found = self._issuers.get((pseudonym.format, pseudonym.issuer_reference))
        if found is None:
            raise Refusal(Code.UNTRUSTED, "the pseudonym was not issued by a trusted PCA")
        pca, issuer = found
        pca.certificate(issuer.certificate.key_id).require_to_outlast(pseudonym.period)
        FORMATS[pseudonym.format].verify(pseudonym, issuer)
        return _verified(pseudonym, pca, issuer)

    @cached_property
    def _issuers(self) -> dict[tuple[str, bytes], tuple[Listing, Issuer]]:
        issuers = {}
        for pca in (x for x in self.listings.values() if x.role is Role.PCA):
            format = FORMATS[pca.entry.profile.format]
            for issuer in map(pca.issuer, pca.certificates):
                with suppress(Refusal):  # one PCA's faulty profile must not stop the others
                    issuers[format.name, format.issuer_reference(issuer)] = pca, issuer
        return issuers


def _rank(listing: Listing) -> tuple[bool, int, int]:
    # Whoever stole a key that is revoked or superseded may have signed any sequence number with it.
    return not listing.revoked, listing.generation, listing.entry.sequence


def read_directory(
    token: str | bytes, trust: Trust, now: int, skew: int
) -> tuple[Directory, Envelope]:
    """Verify a directory from anywhere. The result's `trust` has the CRLs that came with it."""
    signed = jws.read(token, Envelope)
    claimed = signed.unverified
    directory = Directory(
        trust.extended(claimed.cross_certificates, claimed.root_crls), claimed.entries
    )
    if claimed.iss not in directory.listings:
        raise Refusal(Code.UNTRUSTED, "the directory's signer is not certified by a trusted root")
    envelope = signed.verify(directory.signer_of(claimed.iss, signed.key_id, None, now).public_key)
    expires = min(envelope.expires, envelope.issued + DIRECTORY_LIFETIME)
    if expires <= now - skew:
        raise Refusal(Code.STALE, f"the directory expired at {show_time(expires)}")
    if envelope.issued > now + skew:
        raise Refusal(
            Code.CLOCK_SKEW,
            f"the directory is dated {show_time(envelope.issued)}, but this clock shows "
            f"{show_time(now)}",
            server_time=envelope.issued,
        )
    directory.listings = {
        authority_id: listing
        for authority_id, listing in directory.listings.items()
        if listing.entry.expires > now - skew
    }
    return directory, envelope
