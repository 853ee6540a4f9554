"""An authority's OpenAPI 3.1 description, read from its URL conf and its views."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

from django.urls import URLResolver, get_resolver
from django.utils.regex_helper import normalize
from msgspec.json import schema_components

from authority.api.endpoints import JOSE, JSON
from vpki import limits
from vpki.directory.entries import Entry
from vpki.errors import Code
from vpki.keys.jws import Claims
from vpki.problems import PROBLEM
from vpki.protocol.messages import Wrapped
from vpki.protocol.puzzle import GUIDE_PATH, Challenge, Stamp
from vpki.protocol.tickets import Ticket
from vpki.x509.identity import Role

Json = dict[str, Any]

SCHEMAS = "#/components/schemas/"
_METHODS = ("get", "post", "put", "patch", "delete")
_TYPES = ("request_type", "claims_type", "command_type", "answer_type", "reply_type")
_INTRODUCTION = f"""\
JSON over TLS 1.3. Binary fields are standard base64, times are whole UTC seconds, and periods are
`[start, end)`. A JWS is compact and signed with ES256. `docs/protocol.md` has the hashes, the
checks that a client makes, and test vectors.

A body may be at most {limits.MAX_BODY_BYTES:,} bytes long and {limits.MAX_NESTING} levels deep."""

PROBLEM_SCHEMA: Json = {
    "title": "Problem",
    "description": "RFC 9457. Act on `code`, which is stable; later releases may add codes.",
    "type": "object",
    "required": ["type", "title", "status", "detail", "code"],
    "properties": {
        "type": {"type": "string", "description": "`urn:secmace:problem:` and the code"},
        "title": {"type": "string"},
        "status": {"type": "integer"},
        "detail": {"type": "string", "description": "The cause, for people"},
        "code": {"type": "string"},
        "server_time": {
            "type": "integer",
            "description": "With `clock-skew`, and `expired` for a delegation",
        },
        "start": {"type": "integer", "description": "With `overlap`: of the ticket that is held"},
        "end": {"type": "integer", "description": "With `overlap`: of the ticket that is held"},
        "until": {"type": "integer", "description": "With `overlap`: of those that follow it"},
        "kind": {"type": "string", "description": "With `wrong-kind`: the station's own"},
        "has_grounds": {"type": "boolean", "description": "With `awaits-consent`"},
        "visitor": {"type": "boolean", "description": "With `wrong-target`, for an eviction"},
        "retry_after": {"type": "integer", "description": "Seconds, as in Retry-After"},
        "puzzle": {"$ref": SCHEMAS + Challenge.__name__},
    },
}
_SECURITY_SCHEMES = {
    "ltc": {"type": "mutualTLS", "description": "The LTC whose key signs the request."},
    "pass": {
        "type": "apiKey",
        "in": "header",
        "name": "Authorization",
        "description": "`Pseudonym <JWS>` or `Authority <JWS>`, where a PCA asks for it.",
    },
}


class _Guide:
    """One stop on the tour that a `puzzle-required` problem sets."""

    answer_type = Stamp
    get = None


def describe(role: Role) -> Json:
    routes = dict(_routes(get_resolver(f"{role}.urls")))
    routes[GUIDE_PATH + "{guide}/{hash}"] = _Guide  # answered before any URL conf is consulted
    used = [kind for view in routes.values() for n in _TYPES if (kind := getattr(view, n, None))]
    kinds = [
        kind for kind in dict.fromkeys([*used, Entry, Ticket, Challenge]) if kind is not Wrapped
    ]
    references, schemas = schema_components(kinds, ref_template=SCHEMAS + "{name}")
    known = dict(zip(kinds, references, strict=True))
    return {
        "openapi": "3.1.0",
        "info": {"title": f"SECMACE {role.upper()}", "version": "1", "description": _INTRODUCTION},
        "servers": [{"url": "/"}],
        "paths": {
            path: {m: _operation(m, path, view, known) for m in _METHODS if hasattr(view, m)}
            for path, view in routes.items()
        },
        "components": {
            "schemas": {**schemas, "Problem": PROBLEM_SCHEMA},
            "responses": {
                "Refused": _problems(range(400, 500)),
                "Failed": _problems(range(500, 600)),
            },
            "securitySchemes": _SECURITY_SCHEMES,
        },
    }


def _routes(resolver: URLResolver, prefix: str = "/") -> Iterator[tuple[str, Any]]:
    for route in resolver.url_patterns:
        template, _ = normalize(route.pattern.regex.pattern)[0]
        path = prefix + re.sub(r"%\((\w+)\)s", r"{\1}", template)
        if isinstance(route, URLResolver):
            yield from _routes(route, path)
        else:
            yield path, getattr(route.callback, "view_class", route.callback)


def _operation(method: str, path: str, view: Any, known: dict[type, Json]) -> Json:
    summary, _, rest = inspect.cleandoc(view.__doc__ or path).partition("\n\n")
    operation: Json = {
        "operationId": "_".join([method, *re.findall(r"\w+", path)[1:]]),
        "tags": ["orders from an RA" if hasattr(view, "command_type") else "public"],
        "summary": " ".join(summary.split()),
        "description": rest,
        "parameters": [
            {"name": name, "in": "path", "required": True, "schema": {"type": "string"}}
            for name in re.findall(r"{(\w+)}", path)
        ],
        "security": getattr(view, "security", []),
        "responses": {
            "200": {"description": "The answer.", "content": _answer(view, known)},
            "4XX": {"$ref": "#/components/responses/Refused"},
            "5XX": {"$ref": "#/components/responses/Failed"},
        },
    }
    if method != "get":
        operation["requestBody"] = {"required": True, "content": _request(view, known)}
    return operation


def _request(view: Any, known: dict[type, Json]) -> Json:
    if claims := getattr(view, "command_type", None) or getattr(view, "claims_type", None):
        return _wrapped(claims, known)
    if kind := getattr(view, "request_type", None):
        return {JSON: {"schema": known[kind]}}
    return {getattr(view, "request_media_type", "*/*"): {}}


def _answer(view: Any, known: dict[type, Json]) -> Json:
    if reply := getattr(view, "reply_type", None):
        return _wrapped(reply, known)
    if kind := getattr(view, "answer_type", None):
        if issubclass(kind, Claims):
            return {JOSE: {"schema": _signed(kind, known)}}
        return {JSON: {"schema": known[kind]}}
    return {media_type: {} for media_type in getattr(view, "answer_media_types", [JSON])}


def _signed(claims: type[Claims], known: dict[type, Json]) -> Json:
    return {
        "type": "string",
        "maxLength": claims.LIMIT,
        "description": f"A JWS of type `{claims.typ()}`, whose payload is `{claims.__name__}`.",
        "contentMediaType": JOSE,
        "contentSchema": known[claims],
    }


def _wrapped(claims: type[Claims], known: dict[type, Json]) -> Json:
    schema = {
        "type": "object",
        "required": ["jws"],
        "properties": {"jws": _signed(claims, known)},
        "additionalProperties": False,
    }
    return {JSON: {"schema": schema}}


def _problems(statuses: range) -> Json:
    lines = [
        f"- {status}: " + ", ".join(f"`{code}`" for code in Code if code.status == status)
        for status in sorted({code.status for code in Code if code.status in statuses})
    ]
    return {
        "description": "\n".join(["A problem document. The codes of the whole API:", "", *lines]),
        "content": {PROBLEM: {"schema": {"$ref": SCHEMAS + "Problem"}}},
    }
