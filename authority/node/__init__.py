"""One deployment: what it hosts, how that changes, and how it is doing."""

from authority.node.snapshot import (
    LocalAuthority,
    LocalKey,
    Node,
    current_node,
    encryption_key_at,
    last_node,
    listener_name,
    signer_at,
    stored_trust,
)

__all__ = [
    "LocalAuthority",
    "LocalKey",
    "Node",
    "current_node",
    "encryption_key_at",
    "last_node",
    "listener_name",
    "signer_at",
    "stored_trust",
]
