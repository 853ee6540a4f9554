"""Whether an authority can do its work now. Redis is not asked: serving does without it."""

import mmap
import time

from authority.node.snapshot import Host, HostKey, current_node
from vpki.errors import Code, Refusal

# Anyone may ask, so asking often must not keep a slow token from signing credentials.
_PROOF_LASTS = 1.0
_proven: dict[str, float] = {}
# One byte that the master shares with the workers that it forks.
_stopping = mmap.mmap(-1, 1)


def announce_stop() -> None:
    _stopping[0] = 1


def require_ready(name: str, now: int) -> Host:
    """The database answers, the certificate is in date and not revoked, and the key signs."""
    if _stopping[0]:
        raise Refusal(Code.UNAVAILABLE, "this replica is stopping")
    try:
        host = current_node().host(name)
        host.directory.get(host.id)
        key = host.key_at(now)
        key.certificate.require(None, now)
    except Refusal as refusal:
        raise Refusal(Code.UNAVAILABLE, refusal.detail) from refusal
    _try_signing(key)
    return host


def _try_signing(key: HostKey) -> None:
    if time.monotonic() >= _proven.get(key.location, 0):
        key.signer.sign(b"SECMACE health check")
        _proven[key.location] = time.monotonic() + _PROOF_LASTS
