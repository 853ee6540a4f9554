"""Errors as Django's responses."""

import logging
from http import HTTPStatus

from django.db import DatabaseError, InterfaceError, connection
from django.http import HttpResponse
from rest_framework.exceptions import MethodNotAllowed

from authority import outages
from vpki.errors import Code, Refusal, SecmaceError
from vpki.problems import PROBLEM, document

logger = logging.getLogger(__name__)


def as_refusal(error: Exception) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, MethodNotAllowed):
        return Refusal(Code.METHOD_NOT_ALLOWED, "this route does not take this method")
    if isinstance(error, DatabaseError | InterfaceError):
        outages.DATABASE.failed(error)
        if not connection.in_atomic_block:
            connection.close()
        return Refusal(Code.UNAVAILABLE, "the database failed; try again", retry_after=1)
    if isinstance(error, SecmaceError):
        outages.KEY_OR_PEER.failed(error)
        return Refusal(Code.UNAVAILABLE, "a key or peer is unavailable; try again", retry_after=1)
    logger.error("a request failed", exc_info=error)
    return Refusal(Code.INTERNAL, "the server failed; its log has the cause")


def problem(refusal: Refusal) -> HttpResponse:
    status, body = document(refusal)
    response = respond(body, PROBLEM, status)
    if "retry_after" in refusal.extra:
        response["Retry-After"] = str(refusal.extra["retry_after"])
    if status == HTTPStatus.UNAUTHORIZED:
        response["WWW-Authenticate"] = "Pseudonym"
    return response


def respond(
    body: bytes, media_type: str, status: int = 200, cache: str = "no-store"
) -> HttpResponse:
    headers = {"Content-Length": len(body), "Cache-Control": cache}
    return HttpResponse(body, media_type, status, headers=headers)
