"""What a pseudonym format provides. Every protocol is written against this alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from vpki.errors import Code, Refusal
from vpki.formats.frozen import quick_constructor
from vpki.its.headers import Extras
from vpki.its.regions import Circle, Location, Place
from vpki.keys import Signer
from vpki.period import Period
from vpki.profile import ORDINARY, Permission, Profile
from vpki.revocation import DELTA_WINDOW as DELTA_WINDOW
from vpki.revocation import Crl as Crl
from vpki.revocation import CrlEntry as CrlEntry
from vpki.x509.identity import AuthorityCertificate

SERIAL_BYTES = 16


def serial_of(ik: bytes) -> bytes:
    """A pseudonym's serial: 126 bits of its IK, so that one index serves both formats.

    The top two bits are 01, which keeps the DER integer positive and of one length.
    """
    return bytes([ik[0] & 0x3F | 0x40]) + ik[1:SERIAL_BYTES]


@dataclass(frozen=True, slots=True)
class Issuer:
    """One key of a PCA, with its profile, and the kind of pseudonym that is meant."""

    certificate: AuthorityCertificate
    profile: Profile
    crl_url: str = ""  # the delta is at this address followed by /delta
    kind: str = ORDINARY
    region: Circle | None = None  # of one station of a public kind
    # IEEE 1609.2: whole hours are, or may be, written as hours. Some ETSI stations read no other.
    in_hours: bool = False

    def for_kind(self, name: str, region: Circle | None = None) -> "Issuer":
        if name == self.kind and region == self.region:
            return self
        kind, pca = self.profile.kind(name), self.certificate.subject.name
        if kind is None:
            raise Refusal(Code.NOT_PERMITTED, f"this key of {pca} has no kind {name}")
        if kind.is_public != (region is not None):  # or it could mark a private station
            rule = "needs a region" if kind.is_public else "is private, and has no region"
            raise Refusal(Code.NOT_PERMITTED, f"at {pca}, the kind {name} {rule}")
        return Issuer(self.certificate, self.profile, self.crl_url, name, region, self.in_hours)

    @property
    def permissions(self) -> tuple[Permission, ...]:
        """What its pseudonyms state, which in X.509 is nothing."""
        kind = self.profile.kind(self.kind)
        return kind.permissions if kind and self.profile.format != "x509" else ()


@dataclass(frozen=True, slots=True)
class Pseudonym:
    """A parsed pseudonym. Nothing about it is verified yet."""

    format: str
    encoded: bytes
    key: bytes  # as `keys.encode_key` writes it
    period: Period
    ik: bytes
    issuer_reference: bytes

    @property
    def serial(self) -> bytes:
        return serial_of(self.ik)


@dataclass(frozen=True, slots=True)
class Message:
    """A message that its pseudonym signed and was allowed to. The pseudonym is not verified."""

    payload: bytes
    time: float
    pseudonym: Pseudonym
    psid: int | None = None
    expires: float | None = None  # if its sender set an end
    location: Place | None = None
    by_digest: bool = False
    extras: Extras | None = None


new_pseudonym, new_message = quick_constructor(Pseudonym), quick_constructor(Message)
# Makes the pseudonym for an encoded public key, a period and an IK.
Mint = Callable[[bytes, Period, bytes], bytes]
# Finds a pseudonym seen before by its `Format.reference`, for a message that does not carry it.
Lookup = Callable[[bytes], Pseudonym | None]


class Format(Protocol):
    """Methods that take outside bytes raise `Refusal`, and nothing else, whatever the bytes."""

    name: str
    crl_media_type: str

    def issuer_reference(self, issuer: Issuer) -> bytes:
        """How pseudonyms name `issuer`."""

    def reference(self, pseudonym: Pseudonym) -> bytes:
        """How a message names `pseudonym` without carrying it."""

    def minter(self, issuer: Issuer, signer: Signer) -> Mint: ...

    def read(self, encoded: bytes) -> Pseudonym: ...

    def as_stated(self, pseudonym: Pseudonym, issuer: Issuer) -> Issuer:
        """`issuer` for the kind and region that `pseudonym` states. `verify` then checks it."""

    def verify(self, pseudonym: Pseudonym, issuer: Issuer) -> None:
        """Check the signature, and that the pseudonym holds exactly what `minter` would write.

        Anything more could be a mark by which the PCA follows a vehicle.
        """

    def sign_message(
        self,
        pseudonym: Pseudonym,
        signer: Signer,
        payload: bytes,
        time: float,
        *,
        psid: int | None = None,
        attach: bool = True,
        location: Location | None = None,
        extras: Extras | None = None,
    ) -> bytes:
        """Without `attach`, the message names its pseudonym by reference."""

    def read_message(self, encoded: bytes, lookup: Lookup | None = None) -> Message: ...

    def crl_identifiers(self, pseudonym: Pseudonym) -> list[bytes]:
        """What a CRL lists to revoke `pseudonym`, under every signature that keeps it valid."""

    def build_crl(self, crl: Crl, issuer: Issuer, signer: Signer) -> bytes:
        """Entries are written in the order given."""

    def read_crl(self, encoded: bytes, issuer: Issuer) -> Crl:
        """Parse a CRL and check that `issuer` signed it."""
