"""A form that is sent again, by a reload or a double click, gets its first answer and does not act.

Django masks the CSRF token anew for each page that it draws, so that token names one drawing of a
form. It is also the secret under which the answer is kept.
"""

import hashlib
import json
import logging
import time
from collections.abc import Callable
from typing import TypeVar

import msgspec
from django.contrib import messages
from django.core.exceptions import BadRequest, PermissionDenied
from django.db import DatabaseError, InterfaceError
from django.http import Http404, HttpRequest, HttpResponse, HttpResponseBase, HttpResponseRedirect
from django.template.response import TemplateResponse
from greenlet import GreenletExit

from authority import clock
from authority.models import KeptAnswer
from authority.operators import kept_answers
from vpki.errors import SecmaceError
from vpki.hashes import digest

logger = logging.getLogger(__name__)
View = TypeVar("View", bound=Callable[..., HttpResponseBase])

PATIENCE = 60.0  # seconds for which a repeat waits for the first answer
_FAILED = b"failed"
_NOTHING_DONE = (Http404, PermissionDenied, BadRequest, GreenletExit)
_LOOK = "Open the page again to see where things stand."


class Unanswered(SecmaceError):
    """The form was sent before, and what came of that is not known."""


class _Answer(msgspec.Struct):
    status: int
    headers: dict[str, str]
    content: bytes
    messages: list[tuple[int, str]]


def repeatable(view: View) -> View:
    """For a POST that changes nothing, such as an export."""
    vars(view)["repeatable"] = True
    return view


def act_once(request: HttpRequest, act: Callable[[], HttpResponseBase]) -> HttpResponseBase:
    token = request.POST.get("csrfmiddlewaretoken")
    if not token:  # a script that sends it as a header, and uses it for many forms
        return act()
    key, deadline = _key(request), time.monotonic() + PATIENCE
    row, now = KeptAnswer.objects.filter(token=None, key=key), clock.now()
    kept_answers.purge(now)
    # Committed before acting, and not with it: some actions wait for a peer or an HSM.
    claim = {"request": b"", "sealed": b"", "time": now.present}
    while not (found := row.get_or_create(token=None, key=key, defaults=claim))[1]:
        if (sealed := found[0].sealed) == _FAILED:
            raise Unanswered(f"This form was sent before, and that ended in an error. {_LOOK}")
        if sealed:
            return _replay(request, kept_answers.cipher(token).decrypt(sealed, [key]))
        if time.monotonic() > deadline:
            raise Unanswered(f"This form was sent before, and that has not ended. {_LOOK}")
        time.sleep(0.1)

    outcome: bytes | None = _FAILED  # an error may come after the commit
    try:
        response = act()
        answer = _answer(request, response)
        outcome = answer and kept_answers.cipher(token).encrypt(answer, [key])
        return response
    except _NOTHING_DONE:
        outcome = None
        raise
    finally:
        try:
            row.update(sealed=outcome) if outcome else row.delete()
        except (DatabaseError, InterfaceError) as error:  # the operator must get the answer anyway
            logger.warning("The answer to a form could not be kept: %s", error)


def _key(request: HttpRequest) -> bytes:
    files = []
    for name, uploads in sorted(request.FILES.lists()):
        for file in uploads:
            files.append((name, [hashlib.sha256(part).hexdigest() for part in file.chunks()]))
            file.seek(0)
    sent = [request.user.pk, request.get_full_path(), sorted(request.POST.lists()), files]
    return digest("sent-form", json.dumps(sent))


def _answer(request: HttpRequest, response: HttpResponseBase) -> bytes | None:
    """None for a page that asks: it has not acted."""
    assert isinstance(response, HttpResponse), "a view that streams must be repeatable"
    if isinstance(response, TemplateResponse):
        if {"form", "cl"} & set(response.context_data or ()):
            return None
        response.render()
    said = []
    if response.status_code == 302:  # what the next page says is part of the answer
        waiting = messages.get_messages(request)
        said = [(each.level, str(each.message)) for each in waiting]
        vars(waiting)["used"] = False
    answer = _Answer(response.status_code, dict(response.headers), response.content, said)
    return msgspec.msgpack.encode(answer)


def _replay(request: HttpRequest, encoded: bytes) -> HttpResponse:
    answer = msgspec.msgpack.decode(encoded, type=_Answer)
    if answer.messages:
        delivered = [(each.level, each.message) for each in messages.get_messages(request)]
        for level, text in dict.fromkeys([*delivered, *answer.messages]):
            messages.add_message(request, level, text)
    if answer.status == 302:
        return HttpResponseRedirect(answer.headers["Location"])
    return HttpResponse(answer.content, status=answer.status, headers=answer.headers)
