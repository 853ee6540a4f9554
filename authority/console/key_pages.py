"""Seeing the authorities' keys, and rolling one over. Only files travel to and from the root."""

from django.contrib import messages
from django.core.exceptions import PermissionDenied
from django.http import Http404, HttpRequest, HttpResponse, HttpResponseRedirect
from django.shortcuts import get_object_or_404
from django.urls import reverse

from authority import clock
from authority.console.access import Access, access_of, actor_of
from authority.console.forms import (
    Fields,
    PastedOrUploadedForm,
    ask,
    attempt,
    done,
    download,
    sentence,
    submitted,
)
from authority.console.notices import MANAGERS
from authority.console.site import render, site, url
from authority.keys.founding import certification_request, file_stem
from authority.keys.installing import install
from authority.keys.inventory import State, keys_of
from authority.keys.rollover import next_key
from authority.models import Authority, AuthorityKey
from authority.monitoring.serving import root_conditions
from authority.node import current_node, stored_trust
from vpki.directory.lines import is_link
from vpki.directory.succession import LINK_BUNDLE
from vpki.encoding.pem import read_all_der
from vpki.errors import Code, Refusal, SecmaceError
from vpki.keys import key_id
from vpki.keys.custody import is_in_hsm
from vpki.x509.certificates import common_name, key_of, load_certificate, names_a_root, period_of

_TONES = {
    State.IN_USE: "good",
    State.NEXT: "running",
    State.WAITING: "waiting",
    State.REVOKED: "revoked",
}


def _managed(access: Access) -> list[Authority]:
    """With those that the root has revoked, since a new key is their way back."""
    others = access.lacking(*MANAGERS)
    return list(Authority.objects.exclude(name__in=others).order_by("role", "name"))


def _manages_any(access: Access) -> bool:
    return access.has_any(*MANAGERS)


def _find(request: HttpRequest, pk: int) -> tuple[Authority, AuthorityKey]:
    """The authority and its newest key. A first key is certified at the shell, with the root."""
    authority = get_object_or_404(Authority.objects.exclude(identifier=""), pk=pk)
    if authority.name in access_of(request).lacking(*MANAGERS):
        raise PermissionDenied(f"None of your roles manages the keys of {authority.name}.")
    return authority, authority.keys.latest("generation")


@site.node_page("keys/", _manages_any, menu=(25, "Keys"))
def key_list(request: HttpRequest) -> HttpResponse:
    now, trust = clock.now(), stored_trust()
    authorities = [
        (authority, [(facts, _TONES.get(facts.state, "")) for facts in keys_of(authority, now)])
        for authority in _managed(access_of(request))
    ]
    root = trust and {"name": common_name(trust.root), "end": period_of(trust.root).end}
    warnings = list(root_conditions(trust, now)) if trust else []
    return render(
        request, "keys", "Keys", authorities=authorities, root=root, warnings=warnings, now=now
    )


@site.node_page("keys/root/", _manages_any)
def key_root(request: HttpRequest) -> HttpResponse:
    if (trust := stored_trust()) is None:
        raise Http404

    def finish(fields: Fields) -> HttpResponse:
        _require_link(fields["data"])
        lines = install(fields["data"], actor_of(request), clock.now())
        return done(request, f"Installed {', '.join(lines) or 'nothing new'}.", url("key_root"))

    entries, unmanaged = current_node().own_entries, access_of(request).lacking(*MANAGERS)
    behind = [
        authority
        for authority in Authority.objects.order_by("role", "name")
        if (entry := entries.get(authority.identifier))
        and entry.certificates[-1].x509.issuer != trust.root.subject
    ]
    roots = [(key_id(key_of(root)), period_of(root).end) for root in reversed(trust.line)]
    form = PastedOrUploadedForm(*submitted(request))
    return attempt(form, finish) or render(
        request,
        "new_root",
        "A new root",
        form=form,
        roots=roots,
        behind=[each for each in behind if each.name not in unmanaged],
        others=[each.name for each in behind if each.name in unmanaged],
    )


@site.node_page("keys/<int:pk>/rollover/", _manages_any)
def key_rollover(request: HttpRequest, pk: int) -> HttpResponse:
    authority, newest = _find(request, pk)
    if newest.certificate is not None:  # the form was sent twice, or a colleague was quicker
        return done(request, f"Key {newest.generation} has its certificate.", url("key_list"))

    def finish(fields: Fields) -> HttpResponse:
        _require_for(newest, fields["data"])
        lines = install(fields["data"], actor_of(request), clock.now())
        return done(request, f"Installed {', '.join(lines) or 'nothing new'}.", url("key_list"))

    form = PastedOrUploadedForm(*submitted(request))
    return attempt(form, finish) or render(
        request,
        "rollover",
        f"Roll over the key of {authority.name}",
        form=form,
        waiting=keys_of(authority, clock.now())[0],
        in_token=is_in_hsm(newest.location),
        file=file_stem(newest),
    )


@site.node_page("keys/<int:pk>/make/", _manages_any)
def key_make(request: HttpRequest, pk: int) -> HttpResponse:
    authority, newest = _find(request, pk)
    if newest.certificate is None:
        return done(request, f"Key {newest.generation} is already made.", _steps(pk))
    # No form names a token: its URI names a library, which the node would load.
    token = newest.location if is_in_hsm(newest.location) else None

    def make(_: Fields) -> HttpResponse:
        key, _made = next_key(authority.name, actor_of(request), clock.now(), token=token)
        return done(request, f"Key {key.generation} is made.", _steps(pk))

    place = "inside the same PKCS#11 token" if token else "as a file beside the present one"
    effects = [
        f"Key {newest.generation + 1} is made on this node, {place}. It never leaves.",
        "You then carry a request to the offline root, and its certificate back here.",
        f"Nothing changes until you install that, and {authority.name} serves throughout.",
    ]
    title = f"Roll over the key of {authority.name}?"
    return ask(request, title, "Make the key", make, back=url("key_list"), effects=effects)


@site.node_page("keys/<int:pk>/request/", _manages_any)
def key_request(request: HttpRequest, pk: int) -> HttpResponse:
    _, newest = _find(request, pk)
    if newest.certificate is not None:
        raise Http404
    name = f"{file_stem(newest)}.csr"
    try:
        return download(certification_request(newest), name, "application/x-pem-file")
    except SecmaceError as error:
        messages.error(request, sentence(error))
        return HttpResponseRedirect(_steps(pk))


def _steps(pk: int) -> str:
    return reverse("admin:key_rollover", args=[pk])


def _require_link(data: bytes) -> None:
    encoded = read_all_der(data, "the file", "CERTIFICATE")
    certificates = [load_certificate(der, "the file") for der in encoded]
    if not (all(map(names_a_root, certificates)) and any(map(is_link, certificates))):
        raise Refusal(Code.CONFLICT, f"this is no link: choose {LINK_BUNDLE}, from `roll_root`")


def _require_for(key: AuthorityKey, data: bytes) -> None:
    """An operator of one authority installs no certificate of another."""
    encoded = read_all_der(data, "the file", "CERTIFICATE")
    certificates = [load_certificate(der, "the file") for der in encoded]
    if {key_id(key_of(c)) for c in certificates if not names_a_root(c)} != {key.key_id}:
        detail = f"this is not the certificate of key {key.generation} of {key.authority}"
        raise Refusal(Code.CONFLICT, f"{detail}: choose {file_stem(key)}.pem, from `certify`")
