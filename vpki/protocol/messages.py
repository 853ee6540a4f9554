"""What vehicles and authorities say to each other. `docs/protocol.md` explains each field."""

import secrets
from functools import lru_cache
from typing import Annotated, Any, ClassVar

from msgspec import UNSET, Meta, Struct, UnsetType

from vpki.encoding.wire import LARGEST_INTEGER, AuthorityId, Bytes32, Jws, Nonce, Time
from vpki.errors import Code, Refusal
from vpki.keys.jws import Claims
from vpki.limits import (
    MAX_BATCHED_TICKETS,
    MAX_CSR_BYTES,
    MAX_EXCHANGED_TICKETS,
    MAX_KEYS,
    MAX_MESSAGE_BYTES,
)
from vpki.period import CLOCK_SKEW as CLOCK_SKEW
from vpki.period import Period, show_time
from vpki.policy import Policy
from vpki.profile import KindName

# With a request for tickets: the kind that the station takes to be its own, and wants them for.
KIND_HEADER = "Secmace-Kind"
# And the policy by which it has planned them: a bound ticket is of no use under another.
POLICY_HEADER = "Secmace-Policy"

Skipped = Annotated[bytes, Meta(description="Of a bound ticket: its first items' leaves, joined")]
Csr = Annotated[
    str,
    Meta(max_length=MAX_CSR_BYTES, description="PKCS#10: PEM text, or base64 of the file's bytes"),
]
EncodedPseudonym = Annotated[bytes, Meta(max_length=4096, description="DER or COER")]


def new_nonce() -> int:
    return secrets.randbelow(LARGEST_INTEGER)


@lru_cache(maxsize=16)
def policy_tag(policy: Policy) -> str:
    """For `POLICY_HEADER`."""
    bounds = policy.lifetime_bounds or (0, 0)
    fields = policy.kind, policy.refill_interval, policy.pseudonym_lifetime, *bounds
    return "-".join(map(str, fields))


def check_clock(time: int, now: int, skew: int) -> None:
    if abs(time - now) > skew:
        raise Refusal(
            Code.CLOCK_SKEW,
            f"the request's time, {show_time(time)}, is more than {skew} s from the server's, "
            f"{show_time(now)}",
            server_time=now,
        )


class Request(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    nonce: Nonce
    time: Time


class Answer(Struct, frozen=True, kw_only=True):
    """Later releases may add fields, so a client ignores those that it does not know."""

    nonce: int
    time: Time


class SignedRequest(Claims, frozen=True, kw_only=True, forbid_unknown_fields=True):
    aud: AuthorityId
    nonce: Nonce
    time: Time

    def require_for(self, authority_id: str, now: int, skew: int) -> None:
        if self.aud != authority_id:
            raise Refusal(Code.WRONG_TARGET, "the request is addressed to another authority")
        check_clock(self.time, now, skew)


class Wrapped(Struct, frozen=True, forbid_unknown_fields=True):
    """The body that carries a signed message."""

    FORM: ClassVar[str] = 'the message must be signed, and sent as {"jws": "<compact JWS>"}'

    jws: str


# Enrolment


class EnrolmentRequest(Request, frozen=True):
    token: Annotated[str, Meta(max_length=200)]
    csr: Csr


class RenewalRequest(SignedRequest, frozen=True):
    KIND = "renewal-request"
    LIMIT = 2 * MAX_CSR_BYTES

    ltc: Bytes32  # SHA-256 of the LTC that signs this and opened the connection
    csr: Csr


class LtcAnswer(Answer, frozen=True):
    ltc: bytes
    kind: (
        Annotated[KindName, Meta(description="The station's, unless it is ordinary")] | UnsetType
    ) = UNSET


# Protocol 1


class TicketRequest(SignedRequest, frozen=True):
    KIND = "ticket-request"

    ltc: Bytes32
    target: Bytes32
    start: Time
    end: Time

    @property
    def period(self) -> Period:
        return Period(self.start, self.end)


class IssuedTicket(Struct, frozen=True):
    ticket: Jws
    rnd: Bytes32


class TicketAnswer(Answer, frozen=True):
    ticket: Jws
    rnd: Bytes32


class TicketBatch(Request, frozen=True):
    ltc: Bytes32
    requests: Annotated[list[Jws], Meta(min_length=1, max_length=MAX_BATCHED_TICKETS)]


class BatchResult(Struct, frozen=True, omit_defaults=True):
    """Either a ticket with its `rnd`, or the problem document of its refusal."""

    ticket: Jws = ""
    rnd: bytes = b""
    problem: dict[str, Any] | None = None


class BatchAnswer(Answer, frozen=True):
    results: list[BatchResult]


# Protocol 2


class ProvenKey(Struct, frozen=True, forbid_unknown_fields=True, gc=False):
    key: Annotated[bytes, Meta(max_length=1024, description="SubjectPublicKeyInfo, DER")]
    proof: Annotated[bytes, Meta(max_length=1024, description="ECDSA signature, DER")]


class PseudonymRequest(Request, frozen=True):
    ticket: Jws
    rnd: Bytes32
    start: Time
    end: Time
    lifetime: Annotated[int, Meta(ge=1, le=2**31)]
    keys: Annotated[list[ProvenKey], Meta(min_length=1, max_length=MAX_KEYS)]
    skipped: Skipped | UnsetType = UNSET


class IssuedPseudonym(Struct, frozen=True, gc=False):
    certificate: EncodedPseudonym
    rnd: Bytes32


class PseudonymAnswer(Answer, frozen=True):
    pseudonyms: list[IssuedPseudonym]


# Protocol 3


class WantedTicket(Struct, frozen=True, forbid_unknown_fields=True):
    target: Bytes32
    start: Time
    end: Time

    @property
    def period(self) -> Period:
        return Period(self.start, self.end)


class ExchangeRequest(Request, frozen=True):
    ticket: Jws
    rnd: Bytes32
    tickets: Annotated[list[WantedTicket], Meta(min_length=1, max_length=MAX_EXCHANGED_TICKETS)]
    hops: Annotated[int, Meta(ge=0, le=2**31, description="The exchanges behind the ticket")]
    hops_salt: Bytes32
    kind: (
        Annotated[KindName, Meta(description="Of the new tickets, if not ordinary")] | UnsetType
    ) = UNSET
    skipped: Skipped | UnsetType = UNSET


class ExchangeAnswer(Answer, frozen=True):
    tickets: list[IssuedTicket]


# Signed with the key of a current pseudonym, of either format


class UnderPseudonym(SignedRequest, frozen=True):
    pseudonym: EncodedPseudonym


class StatusPass(UnderPseudonym, frozen=True):
    """Sent as `Authorization: Pseudonym <JWS>` to a PCA that asks for it."""

    KIND = "status-pass"


class AuthorityPass(SignedRequest, frozen=True):
    """What another authority sends there instead, as `Authorization: Authority <JWS>`."""

    KIND = "authority-pass"

    iss: AuthorityId


class MisbehaviourReport(UnderPseudonym, frozen=True):
    KIND = "misbehaviour-report"
    LIMIT = 3 * MAX_MESSAGE_BYTES

    message: Annotated[bytes, Meta(max_length=MAX_MESSAGE_BYTES)]
    reason: Annotated[str, Meta(max_length=500, pattern=r"^[^\x00]*$")] = ""
