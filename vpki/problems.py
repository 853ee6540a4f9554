"""Refusals as RFC 9457 problem documents, and back."""

from http import HTTPStatus
from typing import Any

from vpki.encoding import wire
from vpki.errors import BadAnswer, Code, Refusal, SecmaceError, Unreachable, printable

PROBLEM = "application/problem+json"

_STATUSES: dict[str, int] = {code: code.status for code in Code}
_STANDARD_MEMBERS = frozenset({"type", "title", "status", "detail", "code"})


def members(refusal: Refusal) -> dict[str, Any]:
    status = _STATUSES[refusal.code]
    return {
        "type": f"urn:secmace:problem:{refusal.code}",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": refusal.detail.encode(errors="replace").decode(),
        "code": str(refusal.code),
        **refusal.extra,
    }


def document(refusal: Refusal) -> tuple[int, bytes]:
    """The HTTP status, and the body."""
    return _STATUSES[refusal.code], wire.encode(members(refusal))


def read_problem(status: int, body: bytes, name: str) -> SecmaceError:
    """The error that an unsuccessful answer of `name` stands for."""
    try:
        problem = wire.decode(body, dict[str, Any], "the problem")
    except Refusal:
        problem = {}
    return error_of(status, problem, name)


def error_of(status: int, problem: dict[str, Any], name: str) -> SecmaceError:
    # The text is a stranger's, and goes to terminals and logs.
    text = str(problem.get("detail", f"HTTP status {status}"))[:500]
    detail = printable(text)
    if status >= 500:
        return Unreachable(f"{name} cannot answer now: {detail}")
    if not isinstance(problem.get("code"), str):
        return BadAnswer(f"{name} answered with {detail}")
    verb = "has not decided" if problem["code"] == Code.AWAITS_CONSENT else "refused"
    refusal = Refusal(problem["code"], f"{name} {verb}: {detail}")
    refusal.extra = {key: value for key, value in problem.items() if key not in _STANDARD_MEMBERS}
    return refusal
