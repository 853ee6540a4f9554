"""What a verifier's CRLs, of IEEE 1609.2's kind and of ETSI's, say about a chain."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from vpki.errors import Code, Refusal
from vpki.its.authority_crls import CA_CRL_PSID, AuthorityCrl
from vpki.its.certificates import NO_CRACA, Certificate
from vpki.its.crls import CRL_PSID, MAX_CRL_BYTES, CrlContents
from vpki.its.messages import decode_signed_data
from vpki.its.store import Chain, Store, governs

Span = tuple[int, int]  # from a full CRL's issue to its next update


class _Held(NamedTuple):
    governs: Callable[[Chain], bool]  # whether it may revoke the first certificate
    listed: frozenset[bytes]
    hash_bytes: int
    span: Span | None  # none for a delta
    by_root: bool = False


class Revocations:
    def __init__(self, store: Store, crls: Iterable[bytes]) -> None:
        self._held = [_open(store, encoded) for encoded in crls]

    def find_revoked(self, chain: Chain) -> Certificate | None:
        for crl in self._held:
            for position, certificate in enumerate(chain):
                # Other PKIs list one form of `s` only.
                if crl.governs(chain[position:]) and any(
                    name[-crl.hash_bytes :] in crl.listed for name in certificate.crl_identifiers
                ):
                    return certificate
        return None

    def needed(self, chain: Chain) -> tuple[tuple[Span, ...], ...]:
        """For each certificate that can be revoked: the full CRLs, of which one must be current."""
        needed = []
        for position in range(max(1, len(chain) - 1)):
            rest = chain[position:]
            # A root's list is of authorities, and does not vouch for what they issued.
            own = [c for c in self._held if c.governs(rest) and (position or not c.by_root)]
            if own or (_is_etsi_authority(rest) if position else _has_own_crl(rest)):
                needed.append(tuple(crl.span for crl in own if crl.span))
        return tuple(needed) or ((),)


def _has_own_crl(chain: Chain) -> bool:
    """ETSI's tickets have none, unless their AA signs CRLs as ours does."""
    return chain[0].craca_id != NO_CRACA or len(chain) < 3 or _signs(chain[1], CRL_PSID)


def _is_etsi_authority(chain: Chain) -> bool:
    """An EA or AA, whose root therefore publishes a CRL."""
    return bool(chain[0].encryption_key) and _signs(chain[-1], CA_CRL_PSID)


def _signs(certificate: Certificate, psid: int) -> bool:
    return any(permission.psid == psid for permission in certificate.permissions)


def _open(store: Store, encoded: bytes) -> _Held:
    envelope = decode_signed_data(encoded, "CRL", MAX_CRL_BYTES)
    if envelope.psid == CA_CRL_PSID:
        root = store.root_of(envelope)
        return _by_root(root, AuthorityCrl.decode(envelope.payload))
    if envelope.psid != CRL_PSID:
        detail = f"a CRL is signed under PSID {CRL_PSID} or {CA_CRL_PSID}, not {envelope.psid}"
        raise Refusal(Code.MALFORMED, detail)
    contents = store.crl(encoded)
    crl = contents.crl
    scope = CrlContents(contents.craca_id, contents.series, replace(crl, entries=()))
    span = None if crl.delta else (crl.this_update, crl.next_update)
    return _Held(partial(governs, scope), frozenset(e.identifier for e in crl.entries), 10, span)


def _by_root(root: Certificate, crl: AuthorityCrl) -> _Held:
    # By the key, since a root may have a second certificate in order to sign this list.
    def under(chain: Chain) -> bool:
        return chain[-1].key == root.key or chain[-1].issuer_id == root.id

    return _Held(under, frozenset(crl.revoked), 8, (crl.this_update, crl.next_update), by_root=True)
