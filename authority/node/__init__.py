"""One deployment: what it hosts, how that changes, and how it is doing."""

from authority.node.snapshot import (
    Host,
    HostKey,
    Node,
    current_node,
    encryption_key_at,
    last_node,
    listener_name,
    signer_at,
    stored_trust,
)

__all__ = [
    "Host",
    "HostKey",
    "Node",
    "current_node",
    "encryption_key_at",
    "last_node",
    "listener_name",
    "signer_at",
    "stored_trust",
]
