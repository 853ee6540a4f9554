"""Who an authority is, as a root states it in the subject of its certificate."""

import re
from dataclasses import dataclass
from enum import StrEnum

from cryptography import x509
from cryptography.x509.oid import NameOID

from vpki.errors import Code, Refusal
from vpki.hashes import digest
from vpki.keys import PublicKey, encode_key
from vpki.keys import key_id as key_id  # released under this name too
from vpki.period import Period

_NAME = re.compile(r"[a-z0-9][a-z0-9._-]{0,62}")


class Role(StrEnum):
    LTCA = "ltca"
    PCA = "pca"
    RA = "ra"


def check_name(name: str, what: str) -> str:
    """Names appear in certificates, file names and LDAP entries, so they are plain."""
    if not _NAME.fullmatch(name):
        raise Refusal(
            Code.MALFORMED,
            f"{name!r} cannot name {what}: use 1 to 63 lower-case letters, digits, dots, "
            f"dashes or underscores, starting with a letter or digit",
        )
    return name


@dataclass(frozen=True, slots=True)
class Subject:
    """`founding_key` is the id of the authority's first key; a rollover keeps it."""

    name: str
    role: Role
    domain: str
    founding_key: str
    generation: int = 1

    def __post_init__(self) -> None:
        check_name(self.name, "an authority")
        check_name(self.domain, "a domain")

    def authority_id(self, root_key: PublicKey) -> str:
        """With the key of the first root in it, no other line of roots can claim this id."""
        return digest("authority-id", encode_key(root_key), self.role, self.founding_key)[:16].hex()

    def to_name(self) -> x509.Name:
        values = (self.domain, self.role, self.name, self.founding_key, str(self.generation))
        return x509.Name(
            x509.NameAttribute(oid, str(value)) for oid, value in zip(_OIDS, values, strict=True)
        )

    @classmethod
    def from_name(cls, name: x509.Name) -> "Subject":
        try:
            if tuple(attribute.oid for attribute in name) != _OIDS:
                raise ValueError
            domain, role, common, founding_key, generation = (str(a.value) for a in name)
            return cls(common, Role(role), domain, founding_key, int(generation))
        except ValueError as error:
            raise Refusal(Code.UNTRUSTED, "the subject does not name an authority") from error


_OIDS = (
    NameOID.ORGANIZATION_NAME,
    NameOID.ORGANIZATIONAL_UNIT_NAME,
    NameOID.COMMON_NAME,
    NameOID.SERIAL_NUMBER,
    NameOID.GENERATION_QUALIFIER,
)


@dataclass(frozen=True, slots=True)
class AuthorityCertificate:
    """One key of an authority, with the role that a trusted root gave it. `Trust` makes these."""

    authority_id: str
    key_id: str
    subject: Subject
    public_key: PublicKey
    period: Period
    x509: x509.Certificate
    der: bytes
    # For a PCA that issues IEEE 1609.2: its certificate and its root's, over the same two keys.
    its_chain: tuple[bytes, ...] = ()
    first_root: str = ""  # the key id of the first root in its root's line

    def require(self, role: Role | None, time: int) -> None:
        name = self.subject.name
        if role is not None and self.subject.role is not role:
            raise Refusal(Code.UNTRUSTED, f"{name} is not certified as {role.upper()}")
        if time not in self.period:
            raise Refusal(Code.EXPIRED, f"the certificate of {name} is valid in {self.period} only")

    def require_to_outlast(self, period: Period) -> None:
        if period.end > self.period.end:
            raise Refusal(
                Code.OUTLIVES_ISSUER,
                f"{period} would outlive the certificate of {self.subject.name}, {self.period}",
            )
