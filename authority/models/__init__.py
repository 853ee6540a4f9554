from authority.models.audit import AuditCheckpoint, AuditEntry, AuditHead
from authority.models.configuration import (
    Authority,
    AuthorityKey,
    ClockMark,
    DirectoryEntry,
    Domain,
    NodeState,
    PolicyChange,
    RootStatement,
    TrustedPeer,
)
from authority.models.monitoring import Counter, Heartbeat
from authority.models.operators import Grant, OperatorRole, SealedDevice
from authority.models.restoring import PeerCopy, Recovery
from authority.models.revocation import PublishedCrl, Reason, Revocation
from authority.models.spending import SpentTicket, TicketRecord

__all__ = [
    "AuditCheckpoint",
    "AuditEntry",
    "AuditHead",
    "Authority",
    "AuthorityKey",
    "ClockMark",
    "Counter",
    "DirectoryEntry",
    "Domain",
    "Grant",
    "Heartbeat",
    "NodeState",
    "OperatorRole",
    "PeerCopy",
    "PolicyChange",
    "PublishedCrl",
    "Reason",
    "Recovery",
    "Revocation",
    "RootStatement",
    "SealedDevice",
    "SpentTicket",
    "TicketRecord",
    "TrustedPeer",
]
