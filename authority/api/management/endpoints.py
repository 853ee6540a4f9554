"""What every route of the management API shares: the token, the role, parsing and answering."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from http import HTTPStatus
from typing import Any, ClassVar

import msgspec
from django.http import HttpResponse
from rest_framework.request import Request

from authority import clock
from authority.api.endpoints import JSON, Endpoint
from authority.api.management import idempotency
from authority.api.problems import as_refusal, problem, respond
from authority.models import OperatorRole, ServiceToken
from authority.node import current_node
from authority.operators import service_tokens
from authority.storage.transactions import atomic
from vpki.encoding import wire
from vpki.errors import Code, Refusal

BASE = "/api/v1"
# The last two are what curl and urllib send unless told otherwise.
_TAKEN_AS_JSON = (JSON, "application/merge-patch+json", "application/x-www-form-urlencoded", "")

Answer = tuple[int, msgspec.Struct]


class Input(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    """A misspelt field must not pass for one that was left out."""


@dataclass(frozen=True, slots=True)
class Operation:
    takes: type[Input]  # the query of a GET, or else the body
    gives: type[msgspec.Struct]
    statuses: Mapping[int, str]


class OpenEndpoint(Endpoint):
    """Belongs to no authority, and needs no token."""

    http_method_names = ["get", "head", "post", "patch"]

    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        self.now = clock.now()

    def handle_exception(self, exc: Exception) -> Any:
        refusal = as_refusal(exc)
        if refusal.code in (Code.REVOKED, Code.SUSPENDED):  # 403 would blame the caller's token
            refusal = Refusal(Code.CONFLICT, refusal.detail)
        response = problem(refusal)
        if response.status_code == HTTPStatus.UNAUTHORIZED:
            response["WWW-Authenticate"] = "Bearer"
        return response


class NoSuchRoute(OpenEndpoint):
    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        raise Refusal(Code.NOT_FOUND, f"there is no such route; see {BASE}/docs")


class ManagedEndpoint(OpenEndpoint):
    """For a service token that holds `role` at the authority in the path."""

    role: ClassVar[OperatorRole]
    token: ServiceToken
    secret: str
    actor: str

    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        super().initial(request)
        scheme, _, secret = request.headers.get("Authorization", "").strip().partition(" ")
        if scheme.lower() != "bearer":
            detail = "send a service token, as `Authorization: Bearer TOKEN`"
            raise Refusal(Code.AUTHENTICATION_REQUIRED, detail)
        self.secret = secret.strip()
        self.token = service_tokens.authenticate(self.secret, self.now)
        grant = self.token.grant
        if (grant.role, grant.authority.name) != (self.role, kwargs["authority"]):
            detail = f"this needs the role {self.role} there, and {self.token} is {grant}"
            raise Refusal(Code.NOT_PERMITTED, detail)
        self.local, self.actor = current_node().authority(grant.authority.name), grant.user.username

    def freshen(self, given: Any, answer: Any) -> None:
        """Mends the decoded `answer` that a repeated call is about to get again."""

    def read(self, kind: type[Input]) -> Input:
        if self.request.method in ("GET", "HEAD"):
            query = self.request.GET
            if repeated := [name for name, values in query.lists() if values[1:]]:
                raise Refusal(Code.MALFORMED, f"the query has {repeated[0][:50]} twice")
            try:
                return msgspec.convert(query.dict(), kind, strict=False)
            except msgspec.ValidationError as error:
                raise Refusal(Code.MALFORMED, f"the query is malformed: {error!s:.200}") from None
        if self.request.GET:  # such as ?dry_run=true, which must not be taken for a real run
            raise Refusal(Code.MALFORMED, "this call takes its fields in the body, and no query")
        sent = self.request.META.get("CONTENT_TYPE", "").partition(";")[0].strip().lower()
        if (body := self.read_body(None)) and sent not in _TAKEN_AS_JSON:
            raise Refusal(Code.WRONG_MEDIA_TYPE, f"Content-Type must be {JSON}")
        return wire.decode(body or b"{}", kind, "the request")


def operation(
    takes: type[Input], gives: type[msgspec.Struct], statuses: Mapping[int, str] | None = None
) -> Callable[[Callable[..., Answer]], Any]:
    """Makes a view's method of one that takes the parsed input, and the rest of the path."""

    def decorate(act: Callable[..., Answer]) -> Any:
        @wraps(act)
        def handle(view: ManagedEndpoint, request: Request, **path: Any) -> HttpResponse:
            given = view.read(takes)
            del path["authority"]

            def answer() -> tuple[int, bytes]:
                status, result = act(view, given, **path)
                return status, wire.encode(result)

            replayed, key = False, request.headers.get(idempotency.HEADER)
            if request.method in ("GET", "HEAD"):
                status, body = answer()
            elif key is None:
                with atomic():
                    status, body = answer()
            else:
                call = idempotency.Call(view.token, view.secret, key)
                asked = str(request.method), request.path, wire.encode(given)
                status, body, replayed = call.answer_once(
                    asked, answer, lambda old: view.freshen(given, old), view.now
                )
            response = respond(body, JSON, status)
            if replayed:
                response[idempotency.REPLAYED] = "true"
            return response

        described = Operation(takes, gives, statuses or {200: "The answer."})
        handle.operation = described  # type: ignore[attr-defined]
        return handle

    return decorate
