"""The routes of an ETSI endpoint. They carry their own protection, so plain HTTP will do."""

from django.http import HttpResponse
from django.urls import URLPattern, re_path
from rest_framework.request import Request

from authority.api.endpoints import Endpoint
from authority.api.problems import respond
from authority.keys import etsi_endpoints, trust_lists
from authority.node import LocalKey, counters
from vpki.directory.etsi_endpoints import Lists
from vpki.errors import Code, Refusal
from vpki.etsi.content import Kind, Responder
from vpki.etsi.encryption import Encrypted
from vpki.its.certificates import decode_certificate

_CACHE = "public, max-age=60"


class StationEndpoint(Endpoint):
    """Once a request's key is known, a refusal is a response code under that key."""

    response_kind: Kind

    def post(self, request: Request) -> HttpResponse:
        body = self.read_body("application/x-its-request")
        encrypted = Encrypted.decode(body)
        own, key = etsi_endpoints.unwrap(self.local, encrypted, self.now)
        try:
            code, issued = 0, self.issue(encrypted.decrypt(key), own)
        except Refusal as refusal:
            code, issued = self.response_code(refusal), b""
            counters.count(self.local.pk, f"refused:{refusal.code}", self.now)
            request.META["secmace.refusal"] = refusal.code  # the status does not show it
        responder = Responder(self.response_kind, body, key, own.etsi, own.signer)
        return respond(responder.answer(code, issued, self.now), "application/x-its-response")

    def issue(self, plaintext: bytes, addressed: LocalKey) -> bytes:
        raise NotImplementedError

    def response_code(self, refusal: Refusal) -> int:
        raise NotImplementedError


class TrustListView(Endpoint):
    def get(self, request: Request, root: str, sequence: str | None = None) -> HttpResponse:
        lists = _lists_of(root)
        encoded = lists.full if sequence is None else lists.delta(int(sequence))
        if encoded is None:
            raise Refusal(Code.NOT_FOUND, f"no delta {sequence} is kept; get the full list")
        return respond(encoded, "application/x-its-ctl", cache=_CACHE)


class AuthorityCrlView(Endpoint):
    def get(self, request: Request, root: str) -> HttpResponse:
        return respond(_lists_of(root).crl, "application/x-its-crl", cache=_CACHE)


class LinkView(Endpoint):
    def get(self, request: Request, root: str) -> HttpResponse:
        if not (link := _lists_of(root).link):
            raise Refusal(Code.NOT_FOUND, "this root has no successor")
        return respond(link, "application/octet-stream", cache=_CACHE)


def _lists_of(root: str) -> Lists:
    lists = trust_lists.current_lists()
    if lists is None:
        raise Refusal(Code.NOT_FOUND, "no ETSI trust list is installed on this node")
    held = {decode_certificate(x.root).id.hex().upper(): x for x in (*lists.earlier, lists)}
    if root.upper() not in held:
        known = " and ".join(held)
        raise Refusal(Code.NOT_FOUND, f"this centre has only the lists of the root {known}")
    return held[root.upper()]


def etsi_routes(path: str, view: type[StationEndpoint]) -> list[URLPattern]:
    # A station joins a listed address that ends in a slash to a path that starts with one.
    root, lists = r"(?P<root>\w{16})", TrustListView.as_view()
    return [
        re_path(rf"^/?{path}/?$", view.as_view()),
        re_path(rf"^/?getctl/{root}/?$", lists),
        re_path(rf"^/?getctl/{root}/(?P<sequence>[0-9]{{1,3}})/?$", lists),
        re_path(rf"^/?getcrl/{root}/?$", AuthorityCrlView.as_view()),
        re_path(rf"^/?getlink/{root}/?$", LinkView.as_view()),
    ]
