from authority.models.archive import Archived, ArchivePartition
from authority.models.audit import AuditCheckpoint, AuditEntry, AuditHead
from authority.models.configuration import (
    Authority,
    AuthorityKey,
    ClockState,
    DirectoryEntry,
    Domain,
    NodeState,
    PolicyChange,
    RootStatement,
    TrustedPeer,
)
from authority.models.monitoring import Counter, Heartbeat
from authority.models.operators import (
    Fleet,
    Grant,
    KeptAnswer,
    OperatorRole,
    SealedDevice,
    ServiceToken,
)
from authority.models.other_pkis import OtherPkiLists, Partner
from authority.models.restoring import PeerContact, PeerCopy, Recovery
from authority.models.revocation import PublishedCrl, Reason, Revocation
from authority.models.sign_on import GroupRole, Provider, ProviderAccount
from authority.models.spending import SpentTicket, TicketRecord

__all__ = [
    "ArchivePartition",
    "Archived",
    "AuditCheckpoint",
    "AuditEntry",
    "AuditHead",
    "Authority",
    "AuthorityKey",
    "ClockState",
    "Counter",
    "DirectoryEntry",
    "Domain",
    "Fleet",
    "Grant",
    "GroupRole",
    "Heartbeat",
    "KeptAnswer",
    "NodeState",
    "OperatorRole",
    "OtherPkiLists",
    "Partner",
    "PeerContact",
    "PeerCopy",
    "PolicyChange",
    "Provider",
    "ProviderAccount",
    "PublishedCrl",
    "Reason",
    "Recovery",
    "Revocation",
    "RootStatement",
    "SealedDevice",
    "ServiceToken",
    "SpentTicket",
    "TicketRecord",
    "TrustedPeer",
]
