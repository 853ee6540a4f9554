"""Choosing the authorities that one works with."""

from django import forms
from django.http import Http404, HttpRequest, HttpResponse

from authority import clock
from authority.console.access import actor_of
from authority.console.forms import Fields, ask, attempt, done, submitted
from authority.console.notices import MANAGERS
from authority.console.site import render, site, url
from authority.federation import peer_trust, peers
from authority.node import Host
from vpki.directory.entries import check_url
from vpki.x509.identity import Role


class AddressForm(forms.Form):
    address = forms.CharField(
        label="Its address",
        max_length=300,
        widget=forms.TextInput({"placeholder": "https://ltca.example:8443"}),
        help_text="Its certificate must lead to this node's root. Finding it does not trust it.",
    )


@site.page("trust/", *MANAGERS, menu=(60, "Trust"))
def trust(request: HttpRequest, host: Host) -> HttpResponse:
    def find(fields: Fields) -> HttpResponse:
        peer = peers.learn_from(check_url(fields["address"]), clock.now())
        return done(request, f"Found {peer.name}, of {peer.domain}.", url("trust", host))

    rows = [
        (peer, host.listing.trusts(peer), peer.trusts(host.listing), _meaning(host, peer.role))
        for peer in sorted(host.directory.listings.values(), key=lambda p: (p.role, p.name))
        if peer.id != host.id
    ]
    form = AddressForm(*submitted(request))
    return attempt(form, find) or render(request, "trust", "Trust", rows=rows, form=form)


@site.page("trust/<slug:peer_id>/give/", *MANAGERS)
def trust_give(request: HttpRequest, host: Host, peer_id: str) -> HttpResponse:
    return _change(request, host, peer_id, give=True)


@site.page("trust/<slug:peer_id>/withdraw/", *MANAGERS)
def trust_withdraw(request: HttpRequest, host: Host, peer_id: str) -> HttpResponse:
    return _change(request, host, peer_id, give=False)


def _change(request: HttpRequest, host: Host, peer_id: str, *, give: bool) -> HttpResponse:
    peer, back = host.directory.listings.get(peer_id), url("trust", host)
    if peer is None:
        raise Http404

    def apply(_: Fields) -> HttpResponse:
        change = peer_trust.trust_peer if give else peer_trust.withdraw_trust
        change(host, peer, actor_of(request), clock.now())
        verb = "now trusts" if give else "no longer trusts"
        return done(request, f"{host.name} {verb} {peer.name}.", back)

    meaning = _meaning(host, peer.role)
    effects = [
        f"{host.name} {meaning}." if give else f"At present {host.name} {meaning}. That stops.",
        f"{peer_trust.how_soon(host, peer, give=give)} What has been issued stays valid.",
    ]
    lead = f"{peer.name} is the {peer.role.upper()} of {peer.domain} at {peer.url}, id {peer.id}."
    button = "Trust" if give else "Stop trusting"
    title = f"{button} {peer.name}?"
    state = "already trusts" if give else "does not trust"
    return ask(
        request,
        title,
        button,
        apply,
        back=back,
        effects=effects,
        lead=lead,
        danger=not give,
        obstacle=f"{host.name} {state} {peer.name}." if host.listing.trusts(peer) == give else "",
    )


def _meaning(host: Host, role: Role) -> str:
    return peer_trust.MEANINGS[host.role, role]
