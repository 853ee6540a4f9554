"""An RA's commands: accepted only from a trusted RA, recorded, and answered signed."""

from collections.abc import Callable
from typing import Any, TypeVar

from authority import audit, clock
from authority.admission import token_buckets
from authority.admission.token_buckets import RateLimit
from authority.federation import copies
from authority.node import LocalAuthority
from vpki.errors import Code, Refusal
from vpki.keys import jws
from vpki.period import DAY
from vpki.protocol.resolution import CONSENT_CODES, Reply, SignedCommand
from vpki.x509.identity import Role

O = TypeVar("O", bound=SignedCommand)  # noqa: E741

# How many refused commands of one RA are recorded; the rest are only counted. Anyone can replay a
# stale order or hold a revoked key, so those have a bucket apart, and crowd out no other.
VOID_COMMANDS = RateLimit(burst=3, seconds_each=DAY)
REFUSED_COMMANDS = RateLimit(burst=20, seconds_each=600)


def obey(
    local: LocalAuthority, token: str, kind: type[O], act: Callable[[O], Reply], now: int
) -> str:
    signed = jws.read(token, kind)
    # What no RA of the directory signed is only counted, or anyone could fill the audit log.
    ra = local.directory.entries.get(signed.unverified.iss)
    if ra is None or ra.role is not Role.RA:
        raise Refusal(Code.UNTRUSTED, "the order's signer is not certified as RA in the directory")
    known = next((c for c in ra.certificates if c.key_id == signed.key_id), None)
    command = signed.verify((known or ra.certificate(signed.key_id)).public_key)
    subject = f"case {command.case}"
    bucket, limit = "void-orders", VOID_COMMANDS
    try:
        local.directory.signer_of(ra.id, signed.key_id, Role.RA, now)
        command.require_for(local.id, now, clock.skew())
        bucket, limit = "refused-orders", REFUSED_COMMANDS
        local.require_trust_in(ra)
        copies.require_own_entry(local, ra)
        reply = act(command)
    except Refusal as refusal:
        # Consent has entries of its own, and an eviction is tried at each LTCA on the way home.
        expected = refusal.code in CONSENT_CODES or refusal.extra.get("visitor")
        key = f"{bucket}:{local.id}:{ra.id}"
        if not (expected or token_buckets.take(key, limit, now).retry_after):
            audit.record(
                local.name, ra.name, command.KIND, subject, f"refused: {refusal.code}", now
            )
        raise
    audit.record(local.name, ra.name, command.KIND, subject, "answered", now)
    return local.sign(reply, now)


def reply_to(local: LocalAuthority, command: SignedCommand, now: int) -> dict[str, Any]:
    """The fields that every reply has."""
    return {
        "iss": local.id,
        "aud": command.iss,
        "case": command.case,
        "order": command.KIND,
        "nonce": command.nonce + 1,
        "time": now,
    }
