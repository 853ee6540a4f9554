"""The first page: what needs attention, and what the operator's authorities have done."""

from django.http import HttpRequest, HttpResponse

from authority import clock
from authority.console.access import access_of
from authority.console.charts import SPANS, Figures
from authority.console.notices import node_notices
from authority.console.site import anyone, render, site
from authority.issuance import bound_tickets
from authority.monitoring.serving import certified_until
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
    authorities = access.authorities()
    if not authorities:
        if own := [
            (local, fleet) for local in access.all_authorities if (fleet := access.fleet_at(local))
        ]:
            return render(request, "own_fleets", "Dashboard", fleets=own)  # charts count all fleets
        return render(request, "no_role", "Dashboard")
    notices = list(dict.fromkeys(node_notices(access, now)))
    notices += [
        n for local in authorities for watch in site.watches for n in watch(access, local, now)
    ]

    chosen = [local for local in authorities if local.name == request.GET.get("authority")]
    span = SPANS.get(request.GET.get("span", ""), SPANS["hour"])
    figures, roles = (
        Figures(chosen or authorities, span, now),
        {local.role for local in chosen or authorities},
    )
    refusals = figures.refusals()
    unbound, bound = map(figures.total, (bound_tickets.UNBOUND, bound_tickets.BOUND))
    return render(
        request,
        "dashboard",
        "Dashboard",
        notices=sorted(notices, key=lambda notice: _LEVELS.index(notice.level)),
        authorities=[(local, certified_until(local.entry)) for local in authorities],
        chosen=chosen[0] if chosen else None,
        spans=SPANS,
        span=span,
        charts=[figures.chart(name, title) for name, title, where in _CHARTS if where & roles],
        unbound=unbound,
        spent=unbound + bound,
        unbound_share=100 * unbound / (unbound + bound or 1),
        refusals=refusals,
        refused=sum(number for _, number in refusals),
    )
