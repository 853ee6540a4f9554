from authority.models.audit import AuditCheckpoint, AuditEntry, AuditHead
from authority.models.configuration import (
    Authority,
    AuthorityKey,
    DirectoryEntry,
    Domain,
    NodeState,
    PolicyChange,
    RootStatement,
    TrustedPeer,
)
from authority.models.monitoring import Counter, Heartbeat
from authority.models.operators import Grant, OperatorRole
from authority.models.revocation import PublishedCrl, Reason, Revocation
from authority.models.spending import SpentTicket, TicketRecord

__all__ = [
    "AuditCheckpoint",
    "AuditEntry",
    "AuditHead",
    "Authority",
    "AuthorityKey",
    "Counter",
    "DirectoryEntry",
    "Domain",
    "Grant",
    "Heartbeat",
    "NodeState",
    "OperatorRole",
    "PolicyChange",
    "PublishedCrl",
    "Reason",
    "Revocation",
    "RootStatement",
    "SpentTicket",
    "TicketRecord",
    "TrustedPeer",
]
