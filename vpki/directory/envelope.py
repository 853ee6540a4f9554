"""The directory: every authority's entry, under the signature of the one that serves it."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from vpki.directory.entries import VerifiedEntry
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
    pca: VerifiedEntry
    issuer: Issuer  # with the pseudonym's kind, region and permissions


_verified = quick_constructor(VerifiedPseudonym)


class Directory:
    """Entries that `trust` cannot verify are left out: they may be under a root unknown to it."""

    def __init__(self, trust: Trust, entries: Iterable[str]) -> None:
        self.trust = trust
        self.entries: dict[str, VerifiedEntry] = {}
        for token in dict.fromkeys(entries):
            with suppress(Refusal):
                entry = VerifiedEntry.verify(token, trust)
                known = self.entries.get(entry.id)
                if known is None or _rank(entry) > _rank(known):
                    self.entries[entry.id] = entry

    @property
    def listings(self) -> dict[str, VerifiedEntry]:
        """The released name of `entries`."""
        return self.entries

    def get(self, authority_id: str, role: Role | None = None) -> VerifiedEntry:
        entry = self.entries.get(authority_id)
        if entry is None:
            raise Refusal(Code.UNTRUSTED, f"the authority {authority_id} is not in the directory")
        if entry.revoked:
            raise Refusal(Code.REVOKED, f"the certificate of {entry.name} is revoked")
        if role is not None and entry.role is not role:
            raise Refusal(Code.UNTRUSTED, f"{entry.name} is not certified as {role.upper()}")
        return entry

    def with_role(self, role: Role | None) -> list[VerifiedEntry]:
        found = (x for x in self.entries.values() if role in (None, x.role) and not x.revoked)
        return sorted(found, key=lambda entry: (entry.name, entry.id))

    def find(
        self, name: str, role: Role | None = None, *, even_revoked: bool = False
    ) -> VerifiedEntry:
        """By name or id; an LTCA also by the name of its domain."""
        found = [
            entry
            for entry in self.entries.values()
            if role in (None, entry.role)
            and (name in (entry.name, entry.id) or (role is Role.LTCA and name == entry.domain))
        ]
        found = [entry for entry in found if not entry.revoked] or found[:1]
        if len(found) > 1:
            ids = ", ".join(entry.id for entry in found)
            raise Refusal(Code.CONFLICT, f"several authorities are called {name}; use an id: {ids}")
        if not found:
            kind = {None: "authority", Role.LTCA: "domain or LTCA"}.get(role) or str(role).upper()
            known = ", ".join(entry.name for entry in self.with_role(role)) or "none"
            raise Refusal(Code.NOT_FOUND, f"the directory has no {kind} {name!r}; it has: {known}")
        return found[0] if even_revoked else self.get(found[0].id)

    def pcas_of(self, ltca: VerifiedEntry) -> list[VerifiedEntry]:
        """A PCA serves a domain when it and the domain's LTCA each list the other."""
        return [p for p in self.with_role(Role.PCA) if p.trusts(ltca) and ltca.trusts(p)]

    def signer_of(
        self, authority_id: str, key_id: str, role: Role | None, time: int
    ) -> AuthorityCertificate:
        certificate = self.get(authority_id, role).certificate(key_id)
        certificate.require(role, time)
        return certificate

    def has_issuer(self, hashed_id8: bytes) -> bool:
        return ("ieee1609dot2", hashed_id8) in self._issuers

    def verify_pseudonym(self, pseudonym: Pseudonym) -> VerifiedPseudonym:
        found = self._issuers.get((pseudonym.format, pseudonym.issuer_reference))
        if found is None:
            raise Refusal(Code.UNTRUSTED, "the pseudonym was not issued by a trusted PCA")
        pca, issuer = found
        pca.certificate(issuer.certificate.key_id).require_to_outlast(pseudonym.period)
        format = FORMATS[pseudonym.format]
        if issuer.profile.kinds:
            issuer = format.as_stated(pseudonym, issuer)
        format.verify(pseudonym, issuer)
        return _verified(pseudonym, pca, issuer)

    @cached_property
    def _issuers(self) -> dict[tuple[str, bytes], tuple[VerifiedEntry, Issuer]]:
        issuers = {}
        for pca in (x for x in self.entries.values() if x.role is Role.PCA):
            format = FORMATS[pca.claims.profile.format]
            for issuer in map(pca.issuer, pca.certificates):
                with suppress(Refusal):  # one PCA's faulty profile must not stop the others
                    heard = replace(issuer, in_hours=True)  # its sender may be an ETSI station
                    issuers[format.name, format.issuer_reference(issuer)] = pca, heard
        return issuers


def _rank(entry: VerifiedEntry) -> tuple[bool, int, int]:
    # Whoever stole a key that is revoked or superseded may have signed any sequence number with it.
    return not entry.revoked, entry.generation, entry.claims.sequence


def read_directory(
    token: str | bytes, trust: Trust, now: int, skew: int
) -> tuple[Directory, Envelope]:
    """Verify a directory from anywhere. The result's `trust` has the CRLs that came with it."""
    signed = jws.read(token, Envelope)
    claimed = signed.unverified
    directory = Directory(
        trust.extended(claimed.cross_certificates, claimed.root_crls), claimed.entries
    )
    if claimed.iss not in directory.entries:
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
    directory.entries = {
        authority_id: entry
        for authority_id, entry in directory.entries.items()
        if entry.claims.expires > now - skew
    }
    return directory, envelope
