"""The first page: what needs attention, and what the operator's authorities have done."""

from django.http import HttpRequest, HttpResponse, HttpResponseRedirect

from authority import clock
from authority.console.access import access_of
from authority.console.charts import SPANS, Figures
from authority.console.notices import certified_until, node_notices
from authority.console.site import anyone, render, site, url
from vpki.x509.identity import Role

_CHARTS = (
    ("tickets", "Tickets issued", {Role.LTCA}),
    ("pseudonyms", "Pseudonyms issued", {Role.PCA}),
    ("revocations", "Certificates revoked", {Role.LTCA, Role.PCA}),
    ("reports", "Misbehaviour reports", {Role.RA}),
)
_LEVELS = ("error", "warning", "info")


@site.node_page("", anyone, menu=(0, "Dashboard"))
def index(request: HttpRequest) -> HttpResponse:
    access, now = access_of(request), clock.now()
    hosts = access.hosts()
    if not hosts:
        if own := next((host for host in access.all_hosts if access.fleet_at(host)), None):
            return HttpResponseRedirect(url("fleet_list", own))  # the charts count every fleet
        return render(request, "no_role", "Dashboard")
    notices = list(dict.fromkeys(node_notices(access, now)))
    notices += [n for host in hosts for watch in site.watches for n in watch(access, host, now)]

    chosen = [host for host in hosts if host.name == request.GET.get("authority")]
    span = SPANS.get(request.GET.get("span", ""), SPANS["hour"])
    figures, roles = Figures(chosen or hosts, span, now), {host.role for host in chosen or hosts}
    refusals = figures.refusals()
    return render(
        request,
        "dashboard",
        "Dashboard",
        notices=sorted(notices, key=lambda notice: _LEVELS.index(notice.level)),
        hosts=[(host, certified_until(host)) for host in hosts],
        chosen=chosen[0] if chosen else None,
        spans=SPANS,
        span=span,
        charts=[figures.chart(name, title) for name, title, where in _CHARTS if where & roles],
        refusals=refusals,
        refused=sum(number for _, number in refusals),
    )
