"""Tickets: an LTCA's word that someone may hold pseudonyms for a period, at one hidden target."""

import hmac
from collections.abc import Sequence
from dataclasses import dataclass

from msgspec import UNSET, Struct, UnsetType

from vpki.directory import Directory
from vpki.directory.entries import VerifiedEntry
from vpki.encoding.wire import AuthorityId, Bytes32, Time
from vpki.errors import Code, Refusal
from vpki.hashes import LEAF_BYTES, bound_target, hide_hops, hide_target
from vpki.its.regions import Circle
from vpki.keys import jws
from vpki.period import Period
from vpki.policy import Policy
from vpki.profile import ORDINARY, KindName
from vpki.protocol.binding import leaves_of
from vpki.x509.identity import Role

_USUAL_HOP_LIMIT = 16


class Ticket(jws.Claims, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """It has no time of issue and no room for more, which could mark a vehicle or a visitor."""

    KIND = "ticket"

    iss: AuthorityId
    target: Bytes32
    ik: Bytes32
    hops: Bytes32  # how many exchanges lie behind it, hidden so that a PCA cannot tell a visitor
    start: Time
    end: Time
    policy: Policy  # so that the PCA applies the policy under which the ticket was issued
    # An ordinary ticket has neither, so that authorities which know no kinds can read it.
    kind: KindName | UnsetType = UNSET
    region: Circle | UnsetType = UNSET

    @property
    def station_kind(self) -> str:
        return self.kind or ORDINARY

    @property
    def period(self) -> Period:
        return Period(self.start, self.end)


@dataclass(frozen=True, slots=True)
class VerifiedTicket:
    claims: Ticket
    jws: str
    issuer: VerifiedEntry
    key_id: str

    def require_target(self, authority_id: str, rnd: bytes) -> None:
        if not hmac.compare_digest(self.claims.target, hide_target(authority_id, rnd)):
            raise Refusal(Code.WRONG_TARGET, "the ticket is for another authority, or Rnd is wrong")

    def open_target(
        self, authority_id: str, rnd: bytes, items: Sequence[bytes], skipped: bytes
    ) -> bytes:
        """Returns a bound ticket's leaves, and nothing for an unbound one."""
        if not skipped and hmac.compare_digest(self.claims.target, hide_target(authority_id, rnd)):
            return b""
        if len(skipped) % LEAF_BYTES:
            raise Refusal(Code.MALFORMED, f"`skipped` is not made of leaves of {LEAF_BYTES} bytes")
        leaves = leaves_of(rnd, items, skipped)
        if not hmac.compare_digest(self.claims.target, bound_target(authority_id, leaves)):
            detail = "the ticket is for another authority, or Rnd is wrong"
            raise Refusal(Code.WRONG_TARGET, f"{detail}, or it commits to other items")
        return leaves

    def require_hops(self, hops: int, salt: bytes) -> None:
        if not hmac.compare_digest(self.claims.hops, hide_hops(hops, salt)):
            detail = f"the ticket does not have {hops} exchanges behind it, or the salt is wrong"
            raise Refusal(Code.BAD_PROOF, detail)


def hop_limit(directory: Directory) -> int:
    """The longest chain of exchanges: enough to pass through every domain.

    An eviction moves one exchange for each sync, so it could never catch an endless chain.
    """
    return max(_USUAL_HOP_LIMIT, len(directory.with_role(Role.LTCA)))


def verify_ticket(token: str, directory: Directory, *, in_case: bool = False) -> VerifiedTicket:
    """Check who signed it. It may have expired, as the tickets of a case have.

    In a case its key may also have been revoked since, because its LTCA answers for it afresh.
    """
    signed = jws.read(token, Ticket)
    issuer = directory.get(signed.unverified.iss, Role.LTCA)
    certificate = issuer.certificate(signed.key_id, even_revoked=in_case)
    claims = signed.verify(certificate.public_key)
    certificate.require_to_outlast(claims.period)
    return VerifiedTicket(claims, token, issuer, signed.key_id)


class RevokedTicket(Struct, frozen=True):
    ik: Bytes32
    end: Time
    # Its station was not evicted, and only given a narrower kind. A restored LTCA needs to know.
    narrowed: bool | UnsetType = UNSET


class RevokedTickets(jws.Claims, frozen=True, kw_only=True):
    """An LTCA's revoked, unexpired tickets, in order of IK."""

    KIND = "revoked-tickets"
    LIMIT = 64 * 1024 * 1024

    iss: AuthorityId
    time: Time
    tickets: list[RevokedTicket]
