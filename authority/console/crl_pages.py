"""Seeing, downloading and publishing CRLs."""

from django.conf import settings
from django.http import Http404, HttpRequest, HttpResponse
from django.views.decorators.http import require_POST

from authority import clock
from authority.console.access import actor_of
from authority.console.forms import done, download
from authority.console.site import render, site, url
from authority.models import OperatorRole
from authority.node import Host
from authority.revocation import crls
from vpki.formats.registry import FORMATS

ISSUERS = (OperatorRole.LTCA_OPERATOR, OperatorRole.PCA_OPERATOR)
_SHOWN = 10


@site.page("crls/", *ISSUERS, menu=(50, "CRLs"))
def crl_list(request: HttpRequest, host: Host) -> HttpResponse:
    now = clock.now()
    keys = [
        (key, list(crls.published(key).defer("full", "delta")[:_SHOWN]))
        for key in reversed(host.unexpired_keys(now))
    ]
    interval = settings.SECMACE_CRL_INTERVAL
    return render(request, "crls", "CRLs", keys=keys, now=now, interval=interval)


@site.page("crls/publish/", *ISSUERS)
@require_POST
def crl_publish(request: HttpRequest, host: Host) -> HttpResponse:
    crls.publish_now(host, actor_of(request), clock.now())
    return done(request, "A new CRL is published.", url("crl_list", host))


@site.page("crls/<slug:key_id>/<slug:part>/", *ISSUERS)
def crl_download(request: HttpRequest, host: Host, key_id: str, part: str) -> HttpResponse:
    key = host.keys.get(key_id)
    if key is None or part not in ("full", "delta"):
        raise Http404
    newest = crls.published(key).values_list("number", part).first()
    if newest is None:
        raise Http404
    format = FORMATS[key.issuer.profile.format]
    suffix = "crl" if format.name == "x509" else "oer"
    return download(newest[1], f"{host.name}-{newest[0]}-{part}.{suffix}", format.crl_media_type)
