"""What an on-board unit keeps. `store.VERSION` is the version of these shapes."""

from msgspec import Struct

from vpki.formats.base import Pseudonym
from vpki.its.regions import Circle
from vpki.period import Period
from vpki.policy import Policy
from vpki.profile import ORDINARY


class Record(Struct, frozen=True):
    id: str  # unique among the records of its class

    @classmethod
    def stored_as(cls) -> str:
        return "Application" if cls is PendingEnrolment else cls.__name__


class Key(Struct, frozen=True):
    public: bytes
    secret: bytes = b""  # the private scalar, sealed if there is a passphrase
    uri: str = ""  # or its place in a token


class Settings(Record, frozen=True):
    root: bytes
    url: str
    token: str = ""
    salt: bytes = b""  # both empty without a passphrase
    passphrase_check: bytes = b""


class KnownDirectory(Record, frozen=True):
    """Verified when it came. The entries and CRLs are the newest that were ever seen."""

    fetched: float
    signer: str
    issued: int
    expires: int
    entries: tuple[str, ...]
    cross_certificates: tuple[bytes, ...]
    root_crls: tuple[bytes, ...]
    binding: frozenset[str] = frozenset()  # all that have ever said that they take bound tickets


class PendingEnrolment(Record, frozen=True):
    """A key for which an LTC has been asked. The id says with which token, or which LTC."""

    key: Key


class Ltc(Record, frozen=True):
    """The id is the fingerprint in hex."""

    certificate: bytes
    key: Key
    vehicle: str
    period: Period
    ltca: str
    application: str
    current: bool = True
    kept_until: int = 0  # once it has been replaced


class Order(Record, frozen=True, kw_only=True):
    """One ticket, from before it is asked for until it is spent. The id is `Rnd` in hex."""

    issuer: str
    target: str
    period: Period
    policy: Policy  # the directory's when it was planned, and then the ticket's own
    ltc: str = ""  # none for a ticket from an exchange
    ticket: str = ""
    ik: bytes = b""
    hops: int = 0
    hops_salt: bytes = b""
    # What a foreign LTCA is to give for it.
    exchanged: tuple["Order", ...] = ()
    # What a PCA is to give for it. There is a key for each slot once the request may have left.
    pseudonyms: Period
    lifetime: int
    keys: tuple[Key, ...] = ()
    kind: str = ORDINARY  # as its issuer names it
    is_own_kind: bool = False  # or else an ordinary ticket is asked for, whatever the station is
    region: Circle | None = None  # as the ticket states it
    # Its target commits to the keys or the parts, and so to those that the request now leaves out.
    bound: bool = False
    skipped_keys: tuple[Key, ...] = ()  # kept, as the clock that passed them over may be wrong
    skipped: bytes = b""  # the leaves of such parts
    unsent: bool = False  # it has its keys, but no request to its PCA has left

    @property
    def all_keys(self) -> tuple[Key, ...]:
        of_parts = (key for part in self.exchanged for key in part.all_keys)
        return *self.skipped_keys, *self.keys, *of_parts

    @property
    def rnd(self) -> bytes:
        return bytes.fromhex(self.id)

    @property
    def slots(self) -> list[Period]:
        return self.pseudonyms.split(self.lifetime)


class SpentTicket(Record, frozen=True):
    """The LTCA gives no other ticket for any second of this period."""

    period: Period
    ik: bytes = b""


class Obstacle(Record, frozen=True):
    """The LTCA says that the vehicle has tickets for this period. This unit holds none of them."""

    period: Period
    whole: bool  # the LTCA has said that no further ticket follows at once
    revoked: bool = False  # it was this unit's, and was revoked before it was spent


class Held(Record, frozen=True):
    pseudonym: Pseudonym
    key: Key
    pca: str
    revoked: bool = False
    kind: str = ORDINARY
    region: Circle | None = None


class OwnKind(Record, frozen=True):
    """What its LTCA last said that this station is."""

    name: str


class LooseKey(Record, frozen=True):
    """A key in a token that nothing uses, and that may or may not exist. The id is its URI."""


class KnownCrl(Record, frozen=True):
    """The id is that of the issuer's key, followed by /delta for a delta."""

    number: int
    this_update: int
    next_update: int
    base: int | None
    identifiers: frozenset[bytes]


class KnownHead(Record, frozen=True):
    """Of the CRL's pieces at the PCA with this id. All that it needs until its end are held."""

    number: int
    this_update: int
    next_update: int


class KnownPiece(Record, frozen=True):
    pca: str
    end: int
    body: bytes


class OtherPkis(Record, frozen=True):
    """The roots that are trusted for messages, as `vpki.other_pkis.holdings` encodes them."""

    encoded: bytes


class Outage(Record, frozen=True):
    """The last request to the authority with this id failed."""

    cause: str


class KeptReport(Record, frozen=True):
    """One that could not be sent. The id is the SHA-256 of the message, in hex."""

    message: bytes
    reason: str
    ra: str | None


class TimeMark(Record, frozen=True):
    """A time by the wall clock. Without an id, one that has surely come."""

    time: int


class ClockOffset(Record, frozen=True):
    """By how much an LTCA's clock is ahead of this unit's. The id says which LTCA's."""

    seconds: float


Application = PendingEnrolment  # its released name
