"""The management API's OpenAPI description, read from its views, and the page that shows it."""

import inspect
import re
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

from django.http import HttpResponse
from django.urls import URLPattern, path, re_path
from django.views.generic import RedirectView
from msgspec.json import schema_components
from rest_framework.request import Request

from authority.api.endpoints import JSON
from authority.api.management import idempotency
from authority.api.management.endpoints import BASE, NoSuchRoute, OpenEndpoint, Operation
from authority.api.openapi import PROBLEM_SCHEMA, SCHEMAS, Json
from authority.api.openapi_views import viewer_file, viewer_page
from authority.api.problems import respond
from vpki.encoding import wire
from vpki.limits import MAX_BODY_BYTES
from vpki.problems import PROBLEM

_INTRODUCTION = f"""\
For factories and back offices. Every call carries a service token, which an operator makes under
Service tokens in the console, or with `secmace service_token add`. Times are whole seconds since
1970, UTC. A body may be at most {MAX_BODY_BYTES:,} bytes long.

Approving anything, and seeing the vehicle that a case found, stay with people."""

_REFUSALS = {
    "400": "`malformed`, `too-many` and others: the input is wrong, and `detail` says where.",
    "401": "`authentication-required`: the token is missing, unknown or out of use.",
    "403": "`not-permitted`: the token has another role, authority or fleet.",
    "404": "`not-found`. Another fleet's vehicle is not found either.",
    "409": "`conflict`: already registered, or not in a state that allows this.",
    "413": "`too-large`",
    "415": "`wrong-media-type`",
    "422": "`policy-violation`, such as an `Idempotency-Key` that was used for another request.",
    "503": "`unavailable`: try again after `Retry-After`, with the same `Idempotency-Key`.",
}
_KEY = {
    "name": idempotency.HEADER,
    "in": "header",
    "description": "Any unique text. With it, the call acts once however often it is repeated.",
    "schema": {"type": "string", "pattern": idempotency.KEY_PATTERN},
}


def with_description(routes: list[URLPattern]) -> list[URLPattern]:
    """`routes`, their description, its viewer, and a problem document for any other path."""
    description = cache(lambda: wire.encode(describe(routes)))

    class Description(OpenEndpoint):
        def get(self, request: Request) -> HttpResponse:
            return respond(description(), JSON, cache="no-cache")

    return [
        path("", RedirectView.as_view(url=f"{BASE}/docs")),
        path("openapi.json", Description.as_view()),
        path("docs", Viewer.as_view()),
        path("docs/<name>", Viewer.as_view()),
        *routes,
        re_path("", NoSuchRoute.as_view()),
    ]


class Viewer(OpenEndpoint):
    def get(self, request: Request, name: str = "") -> HttpResponse:
        return viewer_file(name) if name else viewer_page("Management", BASE, "get post patch")


def describe(routes: Iterable[URLPattern]) -> Json:
    found = list(_operations(routes))
    used = (kind for *_, act in found for kind in (act.operation.takes, act.operation.gives))
    kinds = list(dict.fromkeys(used))
    references, schemas = schema_components(kinds, ref_template=SCHEMAS + "{name}")
    known = dict(zip(kinds, references, strict=True))
    paths: dict[str, Json] = {}
    for template, method, view, act in found:
        described = _operation(template, method, view, act, known, schemas)
        paths.setdefault(template, {})[method] = described
    queries = {act.operation.takes.__name__ for _, method, _, act in found if method == "get"}
    members = {name: PROBLEM_SCHEMA["properties"][name] for name in PROBLEM_SCHEMA["required"]}
    problem = {PROBLEM: {"schema": {"$ref": SCHEMAS + "Problem"}}}
    return {
        "openapi": "3.1.0",
        "info": {"title": "SECMACE management API", "version": "1", "description": _INTRODUCTION},
        "servers": [{"url": BASE}],
        "security": [{"serviceToken": []}],
        "paths": dict(sorted(paths.items())),
        "components": {
            "schemas": {
                **{name: schema for name, schema in schemas.items() if name not in queries},
                "Problem": {**PROBLEM_SCHEMA, "properties": members},
            },
            "responses": {
                f"Problem{status}": {"description": text, "content": problem}
                for status, text in _REFUSALS.items()
            },
            "securitySchemes": {"serviceToken": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operations(routes: Iterable[URLPattern]) -> Iterator[tuple[str, str, Any, Any]]:
    for route in routes:
        view = route.callback.view_class  # type: ignore[attr-defined]
        template = re.sub(r"<(?:\w+:)?(\w+)>", r"{\1}", f"/{route.pattern}")
        template = template.replace("{authority}", f"{{{view.role.partition('-')[0]}}}")
        for method in ("get", "post", "patch"):
            if hasattr(view, method):
                yield template, method, view, getattr(view, method)


def _operation(
    template: str, method: str, view: Any, act: Any, known: dict[type, Json], schemas: Json
) -> Json:
    operation: Operation = act.operation
    summary, _, rest = inspect.cleandoc(act.__doc__).partition("\n\n")
    taken, answer = schemas[operation.takes.__name__], {JSON: {"schema": known[operation.gives]}}
    parameters: list[Json] = [
        {"name": name, "in": "path", "required": True, "schema": {"type": "string", "minLength": 1}}
        for name in re.findall(r"{(\w+)}", template)
    ]
    described: Json = {
        "operationId": "_".join([method, *re.findall(r"\w+", template)[1:]]),
        "tags": [view.role.label],
        "summary": " ".join(summary.split()),
        "description": rest,
        "parameters": parameters,
        "responses": {
            **{
                str(n): {"description": text, "content": answer}
                for n, text in operation.statuses.items()
            },
            **{status: {"$ref": f"#/components/responses/Problem{status}"} for status in _REFUSALS},
        },
    }
    if method == "get":
        fields = taken["properties"].items()
        parameters += [{"name": name, "in": "query", "schema": schema} for name, schema in fields]
    else:
        parameters.append(_KEY)
        content = {JSON: {"schema": known[operation.takes]}}
        described["requestBody"] = {"required": bool(taken["required"]), "content": content}
    return described
