"""What verifying a message gives."""

from dataclasses import dataclass

from vpki.formats.base import Pseudonym
from vpki.formats.frozen import quick_constructor
from vpki.its.headers import Extras
from vpki.its.regions import Place
from vpki.profile import ORDINARY, Permission


@dataclass(frozen=True, slots=True)
class VerifiedMessage:
    payload: bytes
    time: float
    pseudonym: Pseudonym
    pca: str
    psid: int | None
    # The PCA's CRL is missing or overdue, so the pseudonym may be revoked all the same.
    crl_stale: bool
    # The directory has expired, so the PCA itself may be.
    directory_stale: bool
    location: Place | None = None  # IEEE 1609.2: `latitude` and `longitude`, in degrees
    kind: str = ORDINARY
    permissions: tuple[Permission, ...] = ()  # all that an IEEE 1609.2 pseudonym has
    region: Place | None = None  # in which a roadside station may speak
    region_unjudged: str = ""  # why the message may be from outside it
    signer: bytes = b""  # the last 8 bytes of the pseudonym's hash: its HashedId8
    extras: Extras | None = None  # the certificates that it asks for, and one that it offers
    # Of another PKI, whose CA `pca` then is. `directory_stale` is then about its manager's list.
    root: str | None = None


new_verified = quick_constructor(VerifiedMessage)
