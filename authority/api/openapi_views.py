"""The API's description, and a viewer for it that needs no other server."""

from functools import cache
from importlib.resources import files

from django.http import HttpResponse
from django.template.loader import render_to_string
from rest_framework.request import Request

from authority.api.endpoints import JSON, Endpoint
from authority.api.openapi import describe
from authority.api.problems import respond
from vpki.encoding import wire
from vpki.errors import Code, Refusal
from vpki.x509.identity import Role

_SWAGGER_UI = "static/drf_spectacular_sidecar/swagger-ui-dist"
_OWN_FILES = {"start.js": "text/javascript", "viewer.css": "text/css"}
_MEDIA_TYPES = {
    "swagger-ui.css": "text/css",
    "swagger-ui-bundle.js": "text/javascript",
    **_OWN_FILES,
}
_CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)


@cache
def _description(role: Role) -> bytes:
    return wire.encode(describe(role))


@cache
def _viewer_file(name: str) -> bytes:
    if name in _OWN_FILES:
        return render_to_string(f"api/{name}").encode()
    return files("drf_spectacular_sidecar").joinpath(f"{_SWAGGER_UI}/{name}").read_bytes()


def viewer_page(name: str, base: str, methods: str) -> HttpResponse:
    """`methods` are those that a reader may try out."""
    page = render_to_string("api/docs.html", {"name": name, "base": base, "methods": methods})
    response = respond(page.encode(), "text/html; charset=utf-8", cache="no-cache")
    response["Content-Security-Policy"] = _CONTENT_SECURITY_POLICY
    return response


def viewer_file(name: str) -> HttpResponse:
    if name not in _MEDIA_TYPES:
        raise Refusal(Code.NOT_FOUND, "the viewer has no such file")
    media_type = f"{_MEDIA_TYPES[name]}; charset=utf-8"
    response = respond(_viewer_file(name), media_type, cache="max-age=3600")
    response["X-Content-Type-Options"] = "nosniff"
    return response


class DescriptionView(Endpoint):
    """This description, in OpenAPI 3.1."""

    def get(self, request: Request) -> HttpResponse:
        return respond(_description(self.local.role), JSON, cache="no-cache")


class ViewerView(Endpoint):
    """A page that shows this description."""

    answer_media_types = ("text/html",)

    def get(self, request: Request) -> HttpResponse:
        return viewer_page(self.local.name, "/v1", "get")  # a page cannot sign a POST


class ViewerFileView(Endpoint):
    """A script or style sheet of that page."""

    answer_media_types = ("text/css", "text/javascript")

    def get(self, request: Request, name: str) -> HttpResponse:
        return viewer_file(name)
