"""The routes that several roles have."""

from http import HTTPStatus
from typing import Any

from django.http import HttpResponse
from django.utils.cache import get_conditional_response
from rest_framework.request import Request

from authority.api.endpoints import JOSE, JSON, Endpoint
from authority.api.problems import respond
from authority.federation import check_ins, copies, peers
from authority.federation.authentication import calling_authority, require_status_access
from authority.revocation import crls, ocsp_answers
from vpki import keys, ocsp
from vpki.directory import Envelope
from vpki.encoding import wire
from vpki.errors import Code, Refusal
from vpki.formats.registry import FORMATS
from vpki.protocol.copies import CheckInAnswer, CheckInCall, Copies
from vpki.x509.certificates import key_of

# Shorter than any CRL's life, because one is also published straight after a revocation.
_CRL_MAX_AGE = 10
_BRIEFLY = f"public, max-age={_CRL_MAX_AGE}, must-revalidate"


def _conditional(
    request: Request, etag: str, full: HttpResponse | None = None
) -> HttpResponse | None:
    """304 if the caller has this version, and otherwise `full`."""
    # Two CRLs can share a second, so none has a date to compare (RFC 9110, 13.1.3 and 13.1.4).
    for header in ("HTTP_IF_MODIFIED_SINCE", "HTTP_IF_UNMODIFIED_SINCE"):
        request.META.pop(header, None)
    response = get_conditional_response(request, etag=etag, response=full)
    if response is not None and response.status_code == HTTPStatus.PRECONDITION_FAILED:
        detail = f"the request's condition does not hold; the CRL's ETag is {etag}"
        raise Refusal(Code.PRECONDITION_FAILED, detail)
    return response


class DirectoryView(Endpoint):
    """The signed directory of domains, policies and authorities."""

    answer_type = Envelope

    def get(self, request: Request) -> HttpResponse:
        cache = _BRIEFLY if self.is_public else "no-cache"
        return respond(peers.signed_directory(self.local, self.now).encode(), JOSE, cache=cache)


class RootCrlView(Endpoint):
    """The root's CRL, which lists revoked authorities. Without a key's id, the first root's."""

    answer_media_types = ("application/pkix-crl",)

    def get(self, request: Request, key_id: str = "") -> HttpResponse:
        trust = self.local.directory.trust
        roots = (x for x in trust.line if key_id in ("", keys.key_id(key_of(x))))
        known = next((trust.crls.get(root.subject) for root in roots), None)
        if known is None:
            raise Refusal(Code.NOT_FOUND, "no CRL of the root is installed on this node")
        etag = f'"root-{known.crl.number}"'
        response = respond(known.encoded, "application/pkix-crl", cache="max-age=60")
        response["ETag"] = etag
        return _conditional(request, etag, response) or response


class CopiesView(Endpoint):
    """For a restored authority: the newest CRLs and revoked tickets that it had signed."""

    security: tuple[object, ...] = ({"pass": ()},)
    answer_type = Copies

    def get(self, request: Request) -> HttpResponse:
        owner = calling_authority(self.local, request.META.get("HTTP_AUTHORIZATION", ""), self.now)
        return respond(wire.encode(copies.copies_for(owner)), JSON)


class CheckInView(Endpoint):
    """For a peer: this authority's signed time, and the last check-in that it has from it."""

    request_type = CheckInCall
    answer_type = CheckInAnswer

    def post(self, request: Request) -> HttpResponse:
        call = wire.decode(self.read_body(JSON), CheckInCall, "the request")
        return respond(check_ins.answer(self.local, call, self.now).encode(), JOSE)


class StatusEndpoint(Endpoint):
    security: tuple[object, ...] = ({}, {"pass": ()})

    def initial(self, request: Request, *args: Any, **kwargs: Any) -> None:
        super().initial(request, *args, **kwargs)
        require_status_access(self.local, request.META.get("HTTP_AUTHORIZATION", ""), self.now)


class CrlView(StatusEndpoint):
    """The newest full or delta CRL of one key, by default the key in use."""

    answer_media_types = tuple(format.crl_media_type for format in FORMATS.values())

    def get(self, request: Request, key_id: str = "", delta: bool = False) -> HttpResponse:
        key = self.local.keys.get(key_id) if key_id else self.local.key_at(self.now)
        if key is None:
            raise Refusal(Code.NOT_FOUND, f"{self.local.name} has no such key{self._lost()}")
        column = "delta" if delta else "full"
        newest = crls.published(key)
        row = newest.only("number").first()
        if row is None:
            raise Refusal(Code.UNAVAILABLE, "the first CRL is not yet published", retry_after=1)

        def etag(number: int) -> str:
            return f'"{key.certificate.key_id}-{number}-{column}"'

        scope = "private" if self.local.record.status_needs_pseudonym else "public"
        response = _conditional(request, etag(row.number))
        if response is None:
            row = newest.only("number", column)[0]  # may be newer by now
            media_type = FORMATS[key.issuer.profile.format].crl_media_type
            response = respond(getattr(row, column), media_type)
        response["ETag"] = etag(row.number)
        self.state_epoch(response)
        response["Cache-Control"] = f"{scope}, max-age={_CRL_MAX_AGE}, must-revalidate"
        return response

    def _lost(self) -> str:
        restored = "; if it had one before it was restored, its root must revoke that key"
        return restored if self.local.record.epoch else ""


class OcspView(StatusEndpoint):
    """OCSP (RFC 6960), for up to 2,000 certificates of one issuer."""

    request_media_type = "application/ocsp-request"
    answer_media_types = ("application/ocsp-response",)
    issued: ocsp_answers.Issued | None = None

    def get(self, request: Request, encoded: str = "") -> HttpResponse:
        try:
            return self._answer(ocsp.decode_get_path(encoded))
        except Refusal:
            return self._answer(b"")

    def post(self, request: Request, encoded: str = "") -> HttpResponse:
        return self._answer(self.read_body(None))

    def _answer(self, request: bytes) -> HttpResponse:
        assert self.issued
        answer = ocsp_answers.respond(self.local, request, self.issued, self.now)
        # A cache that keeps "good" goes on saying it after a revocation, so no longer than a CRL.
        shared = self.is_public and not self.local.record.status_needs_pseudonym
        cache = _BRIEFLY if shared and self.request.method != "POST" else "no-cache"
        return respond(answer, "application/ocsp-response", cache=cache)
