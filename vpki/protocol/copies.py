"""What an authority keeps for a peer, for the day that the peer goes back in time."""

from typing import Annotated

from msgspec import Meta, Struct

from vpki.directory.entries import Entry
from vpki.encoding.wire import LARGEST_INTEGER, AuthorityId, Nonce, Time
from vpki.keys.jws import Claims

# On CRLs and lists of revoked tickets. It changes when their issuer is restored.
EPOCH_HEADER = "Secmace-Epoch"
REVOKED_TICKETS = "/v1/revoked-tickets"
CHECK_IN = "/v1/check-in"


class Copies(Struct, frozen=True):
    """All of it is signed by the authority that asks, which so need not trust the answer."""

    entry: str  # its newest entry in the keeper's directory
    documents: list[bytes]  # its CRLs and lists of revoked tickets


class CheckIn(Claims, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """It has no time, so that it works whatever the clocks show. A replay changes nothing."""

    KIND = "check-in"
    LIMIT = 2 * Entry.LIMIT

    iss: AuthorityId
    aud: AuthorityId
    serial: Annotated[int, Meta(ge=1, le=LARGEST_INTEGER)]  # one more, once the last was taken
    nonce: Nonce  # tells apart two with one serial
    epoch: Annotated[str, Meta(pattern="^[0-9a-f]{0,32}$")]
    entry: str


class CheckInCall(Struct, frozen=True, forbid_unknown_fields=True):
    jws: str
    nonce: Nonce


class CheckInAnswer(Claims, frozen=True, kw_only=True):
    KIND = "check-in-answer"
    LIMIT = 2 * CheckIn.LIMIT

    iss: AuthorityId
    aud: AuthorityId
    nonce: int
    time: Time
    kept: str  # the caller's first check-in with the highest serial
