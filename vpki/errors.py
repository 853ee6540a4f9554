"""Every way in which an operation fails on purpose."""

from enum import StrEnum
from typing import Self


class Code(StrEnum):
    """A stable name for a refusal, with the HTTP status that carries it."""

    status: int

    def __new__(cls, value: str, status: int) -> Self:
        member = str.__new__(cls, value)
        member._value_ = value
        member.status = status
        return member

    MALFORMED = "malformed", 400
    TOO_DEEP = "too-deep", 400
    TOO_MANY = "too-many", 400
    CLOCK_SKEW = "clock-skew", 400
    WRONG_CURVE = "wrong-curve", 400
    UNSUPPORTED = "unsupported", 400
    AUTHENTICATION_REQUIRED = "authentication-required", 401
    BAD_SIGNATURE = "bad-signature", 403
    BAD_PROOF = "bad-proof", 403
    BAD_TOKEN = "bad-token", 403
    UNTRUSTED = "untrusted", 403
    WRONG_TARGET = "wrong-target", 403
    EXPIRED = "expired", 403
    STALE = "stale", 403
    REVOKED = "revoked", 403
    SUSPENDED = "suspended", 403
    NOT_PERMITTED = "not-permitted", 403
    CONSENT_REFUSED = "consent-refused", 403
    NOT_FOUND = "not-found", 404
    METHOD_NOT_ALLOWED = "method-not-allowed", 405
    OVERLAP = "overlap", 409
    TICKET_SPENT = "ticket-spent", 409
    WRONG_KIND = "wrong-kind", 409
    AWAITS_CONSENT = "awaits-consent", 409
    CONFLICT = "conflict", 409
    RECORD_DELETED = "record-deleted", 410
    PRECONDITION_FAILED = "precondition-failed", 412
    TOO_LARGE = "too-large", 413
    WRONG_MEDIA_TYPE = "wrong-media-type", 415
    POLICY = "policy-violation", 422
    OUTLIVES_ISSUER = "outlives-issuer", 422
    PUZZLE_REQUIRED = "puzzle-required", 428
    RATE_LIMITED = "rate-limited", 429
    INTERNAL = "internal", 500
    UNAVAILABLE = "unavailable", 503


def printable(text: str) -> str:
    """A stranger's text, with a space for each character that could move a cursor or a line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


class SecmaceError(Exception):
    """A failure whose message is one line, fit to show to a user."""


class Refusal(SecmaceError):
    """A check failed, here or at the authority that was asked.

    `code` is a `Code`, or a plain string when a newer server sent one that this release lacks.
    `extra` holds further members of the problem document, such as `server_time`.
    """

    def __init__(self, code: str, detail: str, **extra: object) -> None:
        super().__init__(code, detail)
        self.code = code
        self.detail = detail
        self.extra = extra

    def __str__(self) -> str:
        return self.detail


class Unreachable(SecmaceError):
    """No answer came, or the server cannot work now. The same request may succeed later."""


class BadAnswer(SecmaceError):
    """An authority answered with something that the protocol does not allow."""
