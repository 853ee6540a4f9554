"""Choosing the authorities that one works with."""

from django import forms
from django.http import Http404, HttpRequest, HttpResponse

from authority import clock
from authority.console.access import actor_of
from authority.console.forms import Fields, ask, attempt, done, submitted
from authority.console.notices import MANAGERS
from authority.console.site import render, site, url
from authority.federation import peer_trust, peers
from authority.node import LocalAuthority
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
def trust(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    def find(fields: Fields) -> HttpResponse:
        peer = peers.learn_from(check_url(fields["address"]), clock.now())
        return done(request, f"Found {peer.name}, of {peer.domain}.", url("trust", local))

    rows = [
        (peer, local.entry.trusts(peer), peer.trusts(local.entry), _meaning(local, peer.role))
        for peer in sorted(local.directory.entries.values(), key=lambda p: (p.role, p.name))
        if peer.id != local.id
    ]
    form = AddressForm(*submitted(request))
    return attempt(form, find) or render(request, "trust", "Trust", rows=rows, form=form)


@site.page("trust/<slug:peer_id>/give/", *MANAGERS)
def trust_give(request: HttpRequest, local: LocalAuthority, peer_id: str) -> HttpResponse:
    return _change(request, local, peer_id, give=True)


@site.page("trust/<slug:peer_id>/withdraw/", *MANAGERS)
def trust_withdraw(request: HttpRequest, local: LocalAuthority, peer_id: str) -> HttpResponse:
    return _change(request, local, peer_id, give=False)


def _change(
    request: HttpRequest, local: LocalAuthority, peer_id: str, *, give: bool
) -> HttpResponse:
    peer, back = local.directory.entries.get(peer_id), url("trust", local)
    if peer is None:
        raise Http404

    def apply(_: Fields) -> HttpResponse:
        change = peer_trust.trust_peer if give else peer_trust.withdraw_trust
        change(local, peer, actor_of(request), clock.now())
        verb = "now trusts" if give else "no longer trusts"
        return done(request, f"{local.name} {verb} {peer.name}.", back)

    meaning = _meaning(local, peer.role)
    effects = [
        f"{local.name} {meaning}." if give else f"At present {local.name} {meaning}. That stops.",
        f"{peer_trust.how_soon(local, peer, give=give)} What has been issued stays valid.",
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
        obstacle=f"{local.name} {state} {peer.name}." if local.entry.trusts(peer) == give else "",
    )


def _meaning(local: LocalAuthority, role: Role) -> str:
    return peer_trust.MEANINGS[local.role, role]
