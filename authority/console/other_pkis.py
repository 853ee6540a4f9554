"""Partners of other makers, and the lists of their PKIs."""

from collections.abc import Iterator

from django import forms
from django.http import HttpRequest, HttpResponse

from authority import audit, clock
from authority.console.access import actor_of
from authority.console.forms import Fields, PastedOrUploadedForm, ask, done, submitted
from authority.console.notices import MANAGERS
from authority.console.site import render, site, url
from authority.federation import partners
from authority.models import OperatorRole
from authority.node import LocalAuthority
from vpki.limits import MAX_BODY_BYTES
from vpki.other_pkis import describing
from vpki.x509.identity import Role

_ISSUERS = (OperatorRole.LTCA_OPERATOR, OperatorRole.PCA_OPERATOR)


class PartnerForm(PastedOrUploadedForm):
    url = forms.CharField(label="Where it answers AAs", max_length=300)


class ListForm(PastedOrUploadedForm):
    manager = forms.FileField(
        label="Its manager's certificate", required=False, help_text="For a manager's first list."
    )


@site.page("other-pkis/", *MANAGERS, menu=(62, "Other PKIs"))
def other_pkis(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    held = partners.holdings(local)
    rows = [
        (each, int(each.certificate.validity.end), held.is_revoked(each.certificate))
        for each in partners.listed(local)
    ]
    partner = {Role.PCA: "EA", Role.LTCA: "AA"}.get(local.role)
    summary = describing.summarise(held, now := clock.now())
    return render(
        request, "other_pkis", "Other PKIs", rows=rows, partner=partner, held=summary, now=now
    )


@site.page("other-pkis/partners/add/", *_ISSUERS)
def partner_add(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    form, back = PartnerForm(*submitted(request)), url("other_pkis", local)
    if local.role is Role.LTCA:
        del form.fields["url"]
    trusted = {each.certificate_id: each for each in partners.listed(local)}

    def trust(fields: Fields) -> HttpResponse:
        partner = partners.read_partner(local, fields["data"], fields.get("url", ""), clock.now())
        partners.trust(local, partner, actor_of(request), clock.now())
        said = f"{local.name} trusts {partner}, id {partner.certificate_id}."
        if (old := trusted.get(partner.certificate_id)) and old.url != partner.url:
            said += f" Its address has changed {audit.change(old.url, partner.url)}."
        return done(request, said, back)

    return ask(
        request,
        f"Trust another maker's {'EA' if local.role is Role.PCA else 'AA'}?",
        "Trust",
        trust,
        back=back,
        form=form,
        lead="Give its IEEE 1609.2 certificate, as you got it from its operator.",
        effects=partners.EFFECTS[local.role],
        facts=[
            f"{local.name} trusts {each} at {each.url}" for each in trusted.values() if each.url
        ],
        obstacle="" if local.record.etsi_url else f"{local.name} serves no ETSI stations.",
        danger=True,
    )


@site.page("other-pkis/partners/<slug:name>/withdraw/", *_ISSUERS)
def partner_withdraw(request: HttpRequest, local: LocalAuthority, name: str) -> HttpResponse:
    back = url("other_pkis", local)
    partner = next((x for x in partners.listed(local) if x.certificate_id == name), None)

    def withdraw(_: Fields) -> HttpResponse:
        partners.withdraw(local, name, actor_of(request), clock.now())
        return done(request, f"{local.name} no longer trusts {partner}.", back)

    return ask(
        request,
        f"Stop trusting {partner or name}?",
        "Stop trusting",
        withdraw,
        back=back,
        effects=["This takes effect at once. What has been issued stays valid."],
        obstacle="" if partner else f"{local.name} does not trust it.",
        danger=True,
    )


@site.page("other-pkis/lists/add/", *MANAGERS)
def other_pki_add(request: HttpRequest, local: LocalAuthority) -> HttpResponse:
    back = url("other_pkis", local)

    def add(fields: Fields) -> HttpResponse:
        manager = fields["manager"] and fields["manager"].read(MAX_BODY_BYTES + 1)
        partners.add_list(local, fields["data"], manager, actor_of(request), clock.now())
        return done(request, "It is genuine, and is now held.", back)

    return ask(
        request,
        "Add a list of another PKI",
        "Add",
        add,
        back=back,
        form=ListForm(*submitted(request)),
        lead="A trust list or a delta, a root's CRL, a link certificate, or a root's certificate.",
        effects=[
            "An RA can then say whose a message is. A partner that its root revokes is refused.",
            "It gives no root or authority any role here.",
        ],
    )


@site.page("other-pkis/lists/<slug:name>/remove/", *MANAGERS)
def other_pki_remove(request: HttpRequest, local: LocalAuthority, name: str) -> HttpResponse:
    back, held = url("other_pkis", local), describing.summarise(partners.holdings(local), 0)
    found = next((x for each in held.values() for x in each if x["id"] == name), None)

    def remove(_: Fields) -> HttpResponse:
        partners.remove_list(local, name, actor_of(request), clock.now())
        return done(request, "It is removed.", back)

    return ask(
        request,
        f"Remove {found['name'] if found else name}?",
        "Remove",
        remove,
        back=back,
        effects=list(_removing(local, name)) if found else (),
        obstacle="" if found else "It is not held.",
        danger=True,
    )


def _removing(local: LocalAuthority, name: str) -> Iterator[str]:
    rest, _ = (held := partners.holdings(local)).without(name)
    yield "Its lists and CRLs no longer count. Partners under it stay trusted."
    if gone := [root.name for key, root in held.roots.items() if key not in rest.roots]:
        yield f"These roots are no longer known here: {', '.join(gone)}."
    for each in partners.listed(local):
        if held.is_revoked(each.certificate) and not rest.is_revoked(each.certificate):
            yield f"{each} is revoked, and will be served again unless you stop trusting it."
