"""Trust in the EAs and AAs of other makers, and the lists that say what else is theirs."""

import re
from collections.abc import Callable
from urllib.parse import urlsplit

from authority import audit
from authority.models import OtherPkiLists, Partner
from authority.node import LocalAuthority, current_node, mixed_releases
from authority.storage.transactions import atomic
from vpki.encoding.pem import read_binary
from vpki.errors import Code, Refusal, SecmaceError
from vpki.etsi.certificates import etsi_certificate_of
from vpki.etsi.validation import check_partner
from vpki.its.certificates import Certificate, decode_certificate
from vpki.its.store import check_valid
from vpki.other_pkis.holdings import Holdings
from vpki.other_pkis.taking import take
from vpki.transport.targets import Target
from vpki.x509.identity import Role

# What the trust means, and what it gives up, for an authority of each role.
EFFECTS = {
    Role.PCA: (
        "This PCA gives ordinary pseudonyms to every station that the EA confirms.",
        "Only that EA can keep a station to one identity at a time. This PCA cannot tell that "
        "two requests are from one station.",
        "A case ends at that EA: it names no vehicle and evicts none. It revokes the one reported "
        "pseudonym, and its evidence has what the EA needs to find the station.",
        "If the EA bars a station, the pseudonyms that it holds from here stay valid.",
    ),
    Role.LTCA: (
        "This LTCA tells the AA whether a station may have a ticket, and for which period. It "
        "then issues that station nothing else for the period.",
        "The AA must keep to the period and the permissions that were confirmed. If it does "
        "not, a station can have two identities at once.",
        "No RA here can resolve the AA's tickets.",
        "Evicting a station stops its new tickets. Those that it holds from that AA stay valid.",
    ),
}


def listed(local: LocalAuthority) -> list[Partner]:
    return list(Partner.objects.filter(authority_id=local.pk).order_by("pk"))


def read_partner(local: LocalAuthority, file: bytes, url: str, now: int) -> Partner:
    """Checked, and not yet stored."""
    if not local.record.etsi_url:
        raise Refusal(Code.NOT_FOUND, f"{local.name} serves no ETSI stations; see --etsi-url")
    certificate, is_ea = decode_certificate(read_binary(file)), local.role is Role.PCA
    check_partner(certificate, as_ea=is_ea)
    if certificate.validity.end <= now:
        check_valid((certificate,), now)
    for entry in local.directory.entries.values():
        if certificate in map(etsi_certificate_of, entry.certificates):
            raise Refusal(Code.CONFLICT, f"that is {entry.name}, of the directory; use `trust`")
    if bool(url := url.strip()) != is_ea:
        rule = "an EA needs the URL at which it answers AAs" if is_ea else "an AA takes no URL"
        raise Refusal(Code.MALFORMED, rule)
    if url:
        _check_url(url)
    own = {"certificate_id": certificate.id.hex(), "encoded": certificate.encoded, "url": url}
    return Partner(authority_id=local.pk, **own)


@atomic()
def trust(local: LocalAuthority, partner: Partner, actor: str, now: int) -> bool:
    """Returns whether anything has changed."""
    mixed_releases.require_none("a partner")
    stored, new = Partner.objects.get_or_create(
        authority_id=local.pk,
        certificate_id=partner.certificate_id,
        defaults={"encoded": partner.encoded, "url": partner.url},
    )
    if not new and stored.url == partner.url:
        return False
    moved = "" if new else audit.change(stored.url, partner.url)
    Partner.objects.filter(pk=stored.pk).update(url=partner.url)
    detail = f"{partner.certificate_id} {moved or partner.url}".strip()
    audit.record(local.name, actor, "partner-trusted", str(partner), detail, now)
    return True


@atomic()
def withdraw(local: LocalAuthority, name: str, actor: str, now: int) -> Partner:
    """`name` is its name or its id."""
    found = [x for x in listed(local) if name.strip().lower() in (x.certificate_id, str(x).lower())]
    if len(found) != 1:
        code = Code.CONFLICT if found else Code.NOT_FOUND
        raise Refusal(code, f"{local.name} has {len(found) or 'no'} partners called {name[:80]!r}")
    Partner.objects.filter(pk=found[0].pk).delete()
    audit.record(
        local.name, actor, "partner-withdrawn", str(found[0]), found[0].certificate_id, now
    )
    return found[0]


def find(local: LocalAuthority, certificate_id: bytes, now: int) -> Partner | None:
    """Refuses one that is trusted, and cannot be used now."""
    own = Partner.objects.filter(authority_id=local.pk, certificate_id=certificate_id.hex())
    if partner := own.first():
        check_valid((partner.certificate,), now)
        if is_revoked(local, partner.certificate):
            raise Refusal(Code.REVOKED, f"its root has revoked {partner}")
        if current_node().closed:  # the trust may have been withdrawn in the lost hours
            raise Refusal(Code.SUSPENDED, "the node has gone back in time, and is not yet reopened")
    return partner


def is_revoked(local: LocalAuthority, certificate: Certificate) -> bool:
    return holdings(local).is_revoked(certificate)


def holdings(local: LocalAuthority) -> Holdings:
    own = OtherPkiLists.objects.filter(authority_id=local.pk).values_list("encoded", flat=True)
    return Holdings.decode(own.first() or b"")


def add_list(
    local: LocalAuthority, file: bytes, manager: bytes | None, actor: str, now: int
) -> Holdings:
    return _change(local, lambda held: (take(held, file, now, manager), ""), actor, now)


def remove_list(local: LocalAuthority, name: str, actor: str, now: int) -> Holdings:
    return _change(local, lambda held: held.without(name), actor, now)


@atomic()
def _change(
    local: LocalAuthority, change: Callable[[Holdings], tuple[Holdings, str]], actor: str, now: int
) -> Holdings:
    row, _ = OtherPkiLists.objects.select_for_update().get_or_create(authority_id=local.pk)
    old = Holdings.decode(row.encoded)
    new, removed = change(old)
    if new.stored != old.stored:
        row.encoded = new.encode()
        row.save()
        before, after = (", ".join(x.name for x in each.roots.values()) for each in (old, new))
        was = {key: root.files for key, root in old.roots.items()}
        whose = ", ".join(
            root.name for key, root in new.roots.items() if root.files != was.get(key)
        )
        newer = f"a newer list, CRL or link of {whose or 'a manager'}"
        detail = f"roots {audit.change(before, after)}" if before != after else newer
        action = "other-pki-removed" if removed else "other-pki-added"
        audit.record(local.name, actor, action, removed, detail, now)
    return new


def _check_url(url: str) -> None:
    try:
        Target.parse(url)
        if len(url) <= 300 and re.fullmatch("[!-~]+", url) and not urlsplit(url).username:
            return
    except SecmaceError:
        pass
    raise Refusal(Code.MALFORMED, f"{url[:100]!r} is not an address such as http://ea.example/ea")
