"""Which part of the node answers is decided by the port, and by nothing that a client sends."""

from collections.abc import Callable
from functools import lru_cache

from django.http import HttpRequest, HttpResponseBase
from django.urls import Resolver404, resolve

from authority.admission import puzzle_screening
from authority.api.problems import problem, respond
from authority.storage import deadlines
from operations.server.outage_answers import status_answer
from operations.server.threads import DEADLINE
from vpki.errors import Code, Refusal
from vpki.x509.identity import Role

CONSOLE = "console"
_URLCONFS = {role.value: f"{role}.urls" for role in Role}
_PUBLIC_URLCONFS = {f"{role}-public": f"{role}.public_urls" for role in Role}
_ETSI_URLCONFS = {f"{role}-etsi": f"{role}.etsi_urls" for role in (Role.LTCA, Role.PCA)}
_PLAIN_URLCONFS = _PUBLIC_URLCONFS | _ETSI_URLCONFS
_DATABASE_SECONDS = DEADLINE - 2
_resolve = lru_cache(maxsize=64)(resolve)

Handler = Callable[[HttpRequest], HttpResponseBase]


def route_by_listener(console: Handler) -> Handler:
    def route(request: HttpRequest) -> HttpResponseBase:
        listener = request.META.get("secmace.listener", "")
        if listener == CONSOLE:
            return console(request)
        kind, _, authority = listener.partition("/")
        public = request.META["secmace.public"] = kind in _PUBLIC_URLCONFS
        plain = kind in _PLAIN_URLCONFS  # caches and ETSI stations solve no puzzle
        if reply := not plain and puzzle_screening.admit(authority, request.META):
            status, media_type, body = reply
            return respond(body, media_type, status)
        try:
            match = _resolve(request.path_info, (_PLAIN_URLCONFS if plain else _URLCONFS)[kind])
        except (KeyError, Resolver404):
            hint = "plain HTTP offers only what is public" if public else "see /v1/docs"
            hint = "this address is for ETSI stations" if kind in _ETSI_URLCONFS else hint
            return problem(Refusal(Code.NOT_FOUND, f"there is no such route; {hint}"))
        request.META["secmace.authority"] = authority
        request.META["secmace.route"] = match.route
        with deadlines.within(_DATABASE_SECONDS):
            response: HttpResponseBase = match.func(request, *match.args, **match.kwargs)
        if response.status_code == 503 and (reply := status_answer(authority, request.META)):
            return respond(reply[2], reply[1])
        return response

    return route
