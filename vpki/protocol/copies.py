"""What an authority keeps of a peer's revocations, for the day that the peer is restored."""

from msgspec import Struct

# On CRLs and lists of revoked tickets. It changes when their issuer is restored.
EPOCH_HEADER = "Secmace-Epoch"
REVOKED_TICKETS = "/v1/revoked-tickets"


class Copies(Struct, frozen=True):
    """All of it is signed by the authority that asks, which so need not trust the answer."""

    entry: str  # its newest entry in the keeper's directory
    documents: list[bytes]  # its CRLs and lists of revoked tickets
