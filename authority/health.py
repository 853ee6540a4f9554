"""Whether an authority can do its work now. Redis is not asked: serving does without it."""

import time

from authority.node import Host, HostKey, current_node
from vpki.errors import Code, Refusal

# Anyone may ask, so asking often must not keep a slow token from signing credentials.
_PROOF_LASTS = 1.0
_proven: dict[str, float] = {}


def require_ready(name: str, now: int) -> Host:
    """The database answers, the certificate is in date and not revoked, and the key signs."""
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
