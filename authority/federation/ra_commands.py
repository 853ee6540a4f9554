"""An RA's orders: accepted only from a trusted RA, recorded, and answered signed."""

from collections.abc import Callable
from typing import Any, TypeVar

from authority import audit, clock
from authority.admission import token_buckets
from authority.admission.token_buckets import Allowance
from authority.federation import copies
from authority.node import Host
from vpki.errors import Code, Refusal
from vpki.keys import jws
from vpki.period import DAY
from vpki.protocol.resolution import Order, Reply
from vpki.x509.identity import Role

O = TypeVar("O", bound=Order)  # noqa: E741

# How many refusals of one RA's orders are recorded; the rest are only counted. Anyone can replay a
# stale order or hold a revoked key, so those have a bucket apart, and crowd out no other.
VOID_ORDERS = Allowance(burst=3, seconds_each=DAY)
REFUSED_ORDERS = Allowance(burst=20, seconds_each=600)


def obey(host: Host, token: str, kind: type[O], act: Callable[[O], Reply], now: int) -> str:
    signed = jws.read(token, kind)
    # What no RA of the directory signed is only counted, or anyone could fill the audit log.
    ra = host.directory.listings.get(signed.unverified.iss)
    if ra is None or ra.role is not Role.RA:
        raise Refusal(Code.UNTRUSTED, "the order's signer is not certified as RA in the directory")
    known = next((c for c in ra.certificates if c.key_id == signed.key_id), None)
    order = signed.verify((known or ra.certificate(signed.key_id)).public_key)
    subject = f"case {order.case}"
    bucket, allowance = "void-orders", VOID_ORDERS
    try:
        host.directory.signer_of(ra.id, signed.key_id, Role.RA, now)
        order.require_for(host.id, now, clock.skew())
        bucket, allowance = "refused-orders", REFUSED_ORDERS
        host.require_trust_in(ra)
        copies.require_own_entry(host, ra)
        reply = act(order)
    except Refusal as refusal:
        if not token_buckets.take(f"{bucket}:{host.id}:{ra.id}", allowance, now).retry_after:
            audit.record(host.name, ra.name, order.KIND, subject, f"refused: {refusal.code}", now)
        raise
    audit.record(host.name, ra.name, order.KIND, subject, "answered", now)
    return host.sign(reply, now)


def reply_to(host: Host, order: Order, now: int) -> dict[str, Any]:
    """The fields that every reply has."""
    return {
        "iss": host.id,
        "aud": order.iss,
        "case": order.case,
        "order": order.KIND,
        "nonce": order.nonce + 1,
        "time": now,
    }
