"""What the dashboard warns of at every kind of authority."""

from collections.abc import Iterator

from django.conf import settings

from authority.console.access import Access
from authority.console.site import Notice, site, url
from authority.console.wording import duration, moment
from authority.models import Authority, Heartbeat, OperatorRole
from authority.node import Host
from authority.revocation import crls
from vpki.period import DAY
from vpki.x509.identity import Role

MANAGERS = (OperatorRole.LTCA_OPERATOR, OperatorRole.PCA_OPERATOR, OperatorRole.RA_APPROVER)
_GRACE = 60  # seconds that a scheduled task may be late
_EXPIRY_WARNING = 60 * DAY


def node_notices(access: Access, now: int) -> Iterator[Notice]:
    beats = list(Heartbeat.objects.order_by("task"))
    last = max((beat.time for beat in beats), default=None)
    if last is None or now - last > _GRACE:
        state = "has not run yet" if last is None else f"stopped {duration(now - last)} ago"
        runner = "Celery's worker and beat" if settings.REDIS_URL else "the log of secmace serve"
        yield Notice(
            "error", f"The scheduler {state}: no CRL is published and no case runs. Check {runner}."
        )
    hidden = access.lacking()
    for beat in beats:
        parts = [part for part in beat.error.split("; ") if part.partition(":")[0] not in hidden]
        if error := "; ".join(parts):
            task = beat.task.rpartition(".")[2].replace("_", " ")
            yield Notice("warning", f"The task “{task}” fails: {error}")
    idle = Authority.objects.exclude(pk__in=[host.pk for host in access.all_hosts])
    for authority in idle if access.user.is_superuser else idle.filter(grants__user=access.user):
        state = "is revoked by the root" if authority.identifier else "waits for its certificate"
        yield Notice("warning", f"{authority.name} {state}, and serves nothing.")


@site.watch
def overdue_crls(access: Access, host: Host, now: int) -> Iterator[Notice]:
    link = url("crl_list", host) if access.holds(host, *MANAGERS) else ""
    for key in host.unexpired_keys(now) if host.role is not Role.RA else ():
        newest = crls.published(key).values_list("this_update", "next_update").first()
        if newest is None:
            yield Notice("warning", f"{host.name} has not published a CRL yet.", link, "See CRLs")
        elif now >= newest[1]:
            text = f"The CRL of {host.name} is overdue: it expired {duration(now - newest[1])} ago."
            yield Notice("error", text, link, "See CRLs")
        elif now - newest[0] > settings.SECMACE_CRL_INTERVAL + _GRACE:
            text = f"The CRL of {host.name} is overdue, and expires in {duration(newest[1] - now)}."
            yield Notice("warning", text, link, "See CRLs")


@site.watch
def expiring_certificates(access: Access, host: Host, now: int) -> Iterator[Notice]:
    end = certified_until(host)
    advice = "Have the root certify a new key."
    if end <= now:
        yield Notice("error", f"The certificate of {host.name} expired at {moment(end)}. {advice}")
    elif end - now < _EXPIRY_WARNING:
        text = f"The certificate of {host.name} expires in {duration(end - now)}. {advice}"
        yield Notice("warning", text)


@site.watch
def holds(access: Access, host: Host, now: int) -> Iterator[Notice]:
    if now < (end := host.record.refuses_before):
        text = f"{host.name} was restored, and issues nothing that starts before {moment(end)}."
        yield Notice("warning", text)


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
