"""The same bytes for every caller. Neither route has an ETag, which echoed would be a cookie."""

import re

from django.http import HttpResponse
from rest_framework.request import Request

from authority.api.endpoints import JOSE
from authority.api.problems import respond
from authority.api.views import StatusEndpoint
from authority.node import LocalAuthority
from pca.models import CrlHead, CrlPiece
from pca.pieces import publishing
from vpki.errors import Code, Refusal
from vpki.period import DAY

_BYTES = "application/octet-stream"
_HEAD_MAX_AGE = 10
_NAME = re.compile("[0-9a-f]{32}")


def _scope(local: LocalAuthority) -> str:
    return "private" if local.record.status_needs_pseudonym else "public"


class HeadView(StatusEndpoint):
    """The signed head that names the pieces of the CRL for the present and the next hour."""

    answer_media_types = (JOSE,)

    def get(self, request: Request) -> HttpResponse:
        heads = CrlHead.objects.filter(authority_id=self.local.pk).values_list("jws", flat=True)
        if (token := heads.first()) is None:  # only until the scheduler's first turn
            publishing.publish_due(self.local, self.now)
            token = heads.get()
        cache = f"{_scope(self.local)}, max-age={_HEAD_MAX_AGE}, must-revalidate"
        return respond(token.encode(), JOSE, cache=cache)


class PieceView(StatusEndpoint):
    """One piece of the CRL, by the name that a head gives it."""

    answer_media_types = (_BYTES,)

    def get(self, request: Request, name: str) -> HttpResponse:
        pieces = CrlPiece.objects.filter(authority_id=self.local.pk, name=name)
        body = pieces.values_list("body", flat=True).first() if _NAME.fullmatch(name) else None
        if body is None:
            raise Refusal(Code.NOT_FOUND, "no current head names such a piece; read the head again")
        return respond(body, _BYTES, cache=f"{_scope(self.local)}, max-age={DAY}, immutable")
