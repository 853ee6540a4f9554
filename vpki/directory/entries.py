"""An authority's own signed entry in the directory."""

from dataclasses import dataclass, replace
from functools import lru_cache
from urllib.parse import urlsplit

from cryptography import x509
from msgspec import Struct, structs

from vpki.directory.trust import Trust
from vpki.encoding.wire import AuthorityId, Time
from vpki.errors import Code, Refusal
from vpki.formats.base import Issuer
from vpki.keys import jws
from vpki.kinds.presets import public_policy
from vpki.period import DAY
from vpki.policy import Policy, ScheduledPolicy, policy_at
from vpki.profile import ORDINARY, KindName, Profile, StationKind
from vpki.x509.identity import AuthorityCertificate, Role

ENTRY_LIFETIME = DAY
# PCAs delete by an LTCA's word, and a spent ticket that they forgot could be spent again.
SHORTEST_RESOLUTION_PERIOD = DAY

# What an LTCA's entry lists among its `features`.
KNOWS_KINDS, TAKES_BATCHES = "kinds", "ticket-batches"
# And any authority's: that it takes bound tickets or, as an RA, can check them.
BOUND_TICKETS = "bound-tickets"


class ListedKey(Struct, frozen=True):
    certificate: bytes
    active_from: Time = 0
    its_chain: tuple[bytes, ...] = ()
    profile: Profile | None = None  # if it is not the entry's


class KindMapping(Struct, frozen=True):
    """Tickets of this LTCA for the kind `theirs` count as `ours`. With no `ours`, as nothing."""

    ltca: AuthorityId
    theirs: KindName
    ours: KindName | None


class LostRecords(Struct, frozen=True):
    """The authority went back in time, and has forgotten what it issued between two times."""

    since: Time
    until: Time
    valid_until: Time  # when the last of those credentials ends, at the latest


class ConsentRules(Struct, frozen=True, omit_defaults=True):
    """When an RA's command waits for one of the LTCA's operators."""

    identify: bool = False  # each identification does
    # Each RA gets so many in 24 hours without one.
    identifications: int | None = None
    evictions: int | None = None
    lapse: int = 7 * DAY


class Entry(jws.Claims, frozen=True, kw_only=True):
    KIND = "directory-entry"
    LIMIT = 256 * 1024

    url: str
    keys: tuple[ListedKey, ...]  # oldest first
    trusts: tuple[AuthorityId, ...] = ()
    # An LTCA's: those of its domain.
    policies: tuple[ScheduledPolicy, ...] = ()
    resolution_period: int = 0
    # Those that an LTCA once trusted. Its peers cannot tell them from one that it is about to.
    distrusts: tuple[AuthorityId, ...] = ()
    consent: ConsentRules = ConsentRules()
    # An LTCA's newest root, if that is a successor. Its reports travel without a directory.
    root: bytes = b""
    features: tuple[str, ...] = ()
    # It refuses unbound tickets. If it is an LTCA, so does everyone who is shown one of its own.
    needs_bound_tickets: bool = False
    # A PCA's. The profile is that of the key in use.
    profile: Profile = Profile()
    status_needs_pseudonym: bool = False
    # One that is closed to ordinary stations lists its peers here and not in `trusts`, so that
    # units which know no kinds pass it by.
    closed: bool = False
    trusts_for_kinds: tuple[AuthorityId, ...] = ()
    # Those that an LTCA or PCA issues now, beside the ordinary one.
    kinds: tuple[StationKind, ...] = ()
    kind_mappings: tuple[KindMapping, ...] = ()
    # After a restore, it issues nothing for a period that starts before this time.
    refuses_before: Time = 0
    lost_records: tuple[LostRecords, ...] = ()  # while such credentials may be valid
    # Plain HTTP, for what is public and signed. Empty if it has no such address.
    public_url: str = ""
    # Where it was before, and still answers.
    former_urls: tuple[str, ...] = ()
    sequence: int = 0
    expires: Time = 0

    @property
    def peers(self) -> tuple[str, ...]:
        """All that it trusts."""
        return self.trusts + self.trusts_for_kinds


def check_url(url: str) -> str:
    """An authority's address: HTTPS, a host, perhaps a port, and nothing else."""
    try:
        parts = urlsplit(url.strip())
        plain = parts.path in ("", "/") and not (parts.query or parts.fragment or parts.username)
        if parts.scheme == "https" and parts.hostname and parts.port != 0 and plain:
            parts.hostname.encode("idna")
            if parts.netloc.isascii() and parts.netloc.isprintable() and " " not in parts.netloc:
                return f"https://{parts.netloc.lower()}"
    except ValueError:
        pass
    raise Refusal(Code.MALFORMED, f"{url[:100]!r} is not an address such as https://host:8443")


@dataclass(frozen=True, slots=True)
class VerifiedEntry:
    """A verified entry."""

    claims: Entry
    jws: str
    certificates: tuple[AuthorityCertificate, ...]  # one for each of the entry's keys
    revoked_keys: frozenset[str]
    revoked: bool  # the root has revoked the key that signed the entry
    generation: int  # of that key

    @classmethod
    @lru_cache(maxsize=256)  # most entries are the same from one directory to the next
    def verify(cls, token: str, trust: Trust) -> "VerifiedEntry":
        signed = jws.read(token, Entry)
        certificates = [trust.certify(k.certificate, k.its_chain) for k in signed.unverified.keys]
        signer = next((c for c in certificates if c.key_id == signed.key_id), None)
        if signer is None or any(c.authority_id != signer.authority_id for c in certificates):
            raise Refusal(Code.UNTRUSTED, "the entry's keys are not those of its signer")
        entry = signed.verify(signer.public_key)
        if entry.url != check_url(entry.url):
            raise Refusal(Code.MALFORMED, "the entry's address is not in its plain form")
        if signer.subject.role is Role.LTCA and not entry.policies:
            raise Refusal(Code.MALFORMED, "the entry of an LTCA must state a policy")
        if (
            signer.subject.role is Role.LTCA
            and entry.resolution_period < SHORTEST_RESOLUTION_PERIOD
        ):
            raise Refusal(Code.MALFORMED, "the resolution period of an LTCA must be at least a day")
        revoked = frozenset(c.key_id for c in certificates if trust.is_revoked(c))
        generation = signer.subject.generation
        return cls(entry, token, tuple(certificates), revoked, signer.key_id in revoked, generation)

    @property
    def entry(self) -> Entry:
        """The released name of `claims`."""
        return self.claims

    @property
    def id(self) -> str:
        return self.certificates[0].authority_id

    @property
    def name(self) -> str:
        return self.certificates[0].subject.name

    @property
    def role(self) -> Role:
        return self.certificates[0].subject.role

    @property
    def domain(self) -> str:
        return self.certificates[0].subject.domain

    @property
    def first_root(self) -> str:
        return self.certificates[0].first_root

    @property
    def url(self) -> str:
        return self.claims.url

    @property
    def takes_bound_tickets(self) -> bool:
        return BOUND_TICKETS in self.claims.features

    def is_at(self, url: str) -> bool:
        return url == self.url or url in self.claims.former_urls

    @property
    def live_certificates(self) -> list[AuthorityCertificate]:
        return [c for c in self.certificates if c.key_id not in self.revoked_keys]

    def tls_issuers(self, now: int) -> list[x509.Certificate]:
        return [c.x509 for c in self.live_certificates if now in c.period]

    def certificate(self, key_id: str, *, even_revoked: bool = False) -> AuthorityCertificate:
        if self.revoked or (key_id in self.revoked_keys and not even_revoked):
            raise Refusal(Code.REVOKED, f"the certificate of {self.name} is revoked")
        for certificate in self.certificates:
            if certificate.key_id == key_id:
                return certificate
        raise Refusal(Code.UNTRUSTED, f"the signing key is not one of {self.name}")

    def certificate_at(self, time: int) -> AuthorityCertificate:
        """The key in use at `time`. When that one is revoked, its successor takes over at once."""
        if len(self.certificates) == 1 and not self.revoked_keys:  # but for a rollover
            return self.certificates[0]
        begun = [n for n, key in enumerate(self.claims.keys) if key.active_from <= time]
        due = max(begun, default=0)
        for certificate in (*self.certificates[due:], *reversed(self.certificates[:due])):
            if certificate.key_id not in self.revoked_keys:
                return certificate
        raise Refusal(Code.REVOKED, f"the certificate of {self.name} is revoked")

    def issuer(self, certificate: AuthorityCertificate) -> Issuer:
        profile = self.claims.profile
        for key in self.claims.keys:
            if key.profile and key.certificate == certificate.der:
                profile = key.profile
        return Issuer(certificate, profile, f"{self.url}/v1/crl/{certificate.key_id}")

    def kind(self, name: str) -> StationKind | None:
        return next((kind for kind in self.claims.kinds if kind.name == name), None)

    def takes(self, ltca: "VerifiedEntry", kind: str) -> str | None:
        """The kind that this authority issues for a ticket of `ltca`, if it takes that kind.

        Unless it says otherwise, a PCA takes every kind from the LTCA of its own domain.
        """
        if kind == ORDINARY:
            return None if self.claims.closed else ORDINARY
        same_root = self.first_root == ltca.first_root
        name = kind if self.role is Role.PCA and self.domain == ltca.domain and same_root else None
        for mapping in self.claims.kind_mappings:
            if (mapping.ltca, mapping.theirs) == (ltca.id, kind):
                name = mapping.ours
        ours, theirs = self.kind(name or ""), ltca.kind(kind)
        if ours is None or (theirs and theirs.is_public != ours.is_public):
            return None
        return None if ours.is_public and self.role is Role.LTCA else ours.name

    def for_kind(self, name: str) -> "VerifiedEntry":
        """An LTCA as the stations of one kind see it: those of a public kind have their policy."""
        if name == ORDINARY or (kind := self.kind(name)) is None or not kind.is_public:
            return self
        policies = (ScheduledPolicy(0, public_policy(kind, self.claims.policies[-1].policy)),)
        return replace(self, claims=structs.replace(self.claims, policies=policies))

    @property
    def all_policies(self) -> list[Policy]:
        """Every one under which an LTCA issues, or will."""
        public = (kind for kind in self.claims.kinds if kind.is_public)
        domain = [scheduled.policy for scheduled in self.claims.policies]
        return [*domain, *(public_policy(kind, each) for kind in public for each in domain)]

    def policy_at(self, time: int) -> Policy:
        return policy_at(self.claims.policies, time)

    def trusts(self, other: "VerifiedEntry") -> bool:
        return other.id in self.claims.peers

    def require_not_withdrawn(self, pca: "VerifiedEntry") -> None:
        if pca.id in self.claims.distrusts:
            raise Refusal(Code.UNTRUSTED, f"{self.name} has stopped trusting {pca.name}")


Listing = VerifiedEntry  # its released name
