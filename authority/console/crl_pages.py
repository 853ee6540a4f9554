"""Seeing, downloading and publishing CRLs."""

from django.conf import settings
from django.http import Http404, HttpRequest, HttpResponse
from django.views.decorators.http import require_POST

from authority import clock
from authority.console.access import actor_of
from authority.console.forms import done, download
from authority.console.site import render, site, url
from authority.models import OperatorRole
from authority.node import LocalAuthority
from authority.revocation import crls
from vpki.formats.registry import FORMATS

ISSUERS = (OperatorRole.LTCA_OPERATOR, OperatorRole.PCA_OPERATOR)
_SHOWN = 10


@site.page("crls/", *ISSUERS, menu=(50, "CRLs"))
def crl_list(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    now = clock.now()
    keys = [
        (key, list(crls.published(key).defer("full", "delta")[:_SHOWN]))
        for key in reversed(local.unexpired_keys(now))
    ]
    interval = settings.SECMACE_CRL_INTERVAL
    return render(request, "crls", "CRLs", keys=keys, now=now, interval=interval)


@site.page("crls/publish/", *ISSUERS)
@require_POST
def crl_publish(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    crls.publish_now(local, actor_of(request), clock.now())
    return done(request, "A new CRL is published.", url("crl_list", local))


@site.page("crls/<slug:key_id>/<slug:part>/", *ISSUERS)
def crl_download(
    request: HttpRequest, local: LocalAuthority, key_id: str, part: str
) -> HttpResponse:
    key = local.keys.get(key_id)
    if key is None or part not in ("full", "delta"):
        raise Http404
    newest = crls.published(key).values_list("number", part).first()
    if newest is None:
        raise Http404
    format = FORMATS[key.issuer.profile.format]
    suffix = "crl" if format.name == "x509" else "oer"
    return download(newest[1], f"{local.name}-{newest[0]}-{part}.{suffix}", format.crl_media_type)
