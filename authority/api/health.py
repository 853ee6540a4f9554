"""The routes that load balancers and supervisors ask."""

from typing import Any, Literal

from django.http import HttpResponse
from msgspec import Struct
from rest_framework.request import Request

from authority import clock
from authority.api.endpoints import JSON, Endpoint
from authority.api.problems import respond
from authority.node import health
from vpki.encoding import wire


class Health(Struct, frozen=True):
    status: Literal["ok"]


def healthy() -> HttpResponse:
    return respond(wire.encode(Health("ok")), JSON)


class HealthEndpoint(Endpoint):
    answer_type = Health

    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        """A check is not a vehicle's request: it is neither limited nor counted as a refusal."""


class LivenessView(HealthEndpoint):
    """Liveness: the server answers. It does not use the database."""

    def get(self, request: Request) -> HttpResponse:
        return healthy()


class ReadinessView(HealthEndpoint):
    """Readiness: the database takes writes, the clock is right and the key signs. If not, 503."""

    def get(self, request: Request) -> HttpResponse:
        health.require_ready(request.META["secmace.authority"], clock.now())
        return healthy()
