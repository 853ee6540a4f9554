"""What the dashboard warns of at every kind of authority."""

from collections.abc import Iterator

from authority.console.access import Access
from authority.console.site import Notice, site, url
from authority.console.wording import moment
from authority.models import Authority, OperatorRole
from authority.monitoring.conditions import conditions
from authority.node import Host
from vpki.period import DAY, show_duration
from vpki.x509.identity import Role

MANAGERS = (OperatorRole.LTCA_OPERATOR, OperatorRole.PCA_OPERATOR, OperatorRole.RA_APPROVER)
_EXPIRY_WARNING = 60 * DAY


def node_notices(access: Access, now: int) -> Iterator[Notice]:
    hidden = access.lacking()
    for condition in conditions(now):
        if condition.authority in hidden:
            continue
        about = (host for host in access.all_hosts if host.name == condition.authority)
        host = next(about, None) if condition.kind.startswith("crl-") else None
        if host and access.holds(host, *MANAGERS):
            yield Notice(condition.level, condition.text, url("crl_list", host), "See CRLs")
        else:
            yield Notice(condition.level, condition.text)
    idle = Authority.objects.exclude(pk__in=[host.pk for host in access.all_hosts])
    for authority in idle if access.user.is_superuser else idle.filter(grants__user=access.user):
        state = "is revoked by the root" if authority.identifier else "waits for its certificate"
        yield Notice("warning", f"{authority.name} {state}, and serves nothing.")


@site.watch
def expiring_certificates(access: Access, host: Host, now: int) -> Iterator[Notice]:
    end = certified_until(host)
    advice = "Have the root certify a new key."
    link = url("key_list") if access.holds(host, *MANAGERS) else ""
    if end <= now:
        text = f"The certificate of {host.name} expired at {moment(end)}. {advice}"
        yield Notice("error", text, link, "See keys")
    elif end - now < _EXPIRY_WARNING:
        text = f"The certificate of {host.name} expires in {show_duration(end - now)}. {advice}"
        yield Notice("warning", text, link, "See keys")


@site.watch
def missing_trust(access: Access, host: Host, now: int) -> Iterator[Notice]:
    trusted = {peer.role for peer in host.directory.with_role(None) if host.listing.trusts(peer)}
    needed = {
        Role.LTCA: {Role.PCA: "its vehicles get no pseudonyms", Role.RA: "no case can reach it"},
        Role.PCA: {Role.LTCA: "it accepts no ticket", Role.RA: "no case can reach it"},
        Role.RA: {},
    }[host.role]
    link = url("trust", host) if access.holds(host, *MANAGERS) else ""
    for role, effect in needed.items():
        if role not in trusted:
            text = f"{host.name} trusts no {role.upper()} yet, so {effect}."
            yield Notice("info", text, link, "Choose whom to trust")


def certified_until(host: Host) -> int:
    return max(certificate.period.end for certificate in host.listing.live_certificates)
