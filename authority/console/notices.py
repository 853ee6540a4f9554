"""What the dashboard warns of at every kind of authority."""

from collections.abc import Iterator

from authority.console.access import Access
from authority.console.site import Notice, site, url
from authority.models import OperatorRole
from authority.monitoring.condition import Condition
from authority.monitoring.conditions import conditions
from authority.node import Host
from vpki.x509.identity import Role

MANAGERS = (OperatorRole.LTCA_OPERATOR, OperatorRole.PCA_OPERATOR, OperatorRole.RA_APPROVER)


def node_notices(access: Access, now: int) -> Iterator[Notice]:
    hidden = access.lacking()
    for condition in conditions(now):
        if condition.authority not in hidden:
            yield Notice(condition.level, condition.text, *_remedy(access, condition))


def _remedy(access: Access, condition: Condition) -> tuple[str, str]:
    host = next((each for each in access.all_hosts if each.name == condition.authority), None)
    if host is None or not access.holds(host, *MANAGERS):
        return "", ""
    if condition.kind.startswith("crl-"):
        return url("crl_list", host), "See CRLs"
    if condition.kind == "trust":
        return url("trust", host), "Choose whom to trust"
    return (url("key_list"), "See keys") if condition.kind in ("key", "certificate") else ("", "")


@site.watch
def missing_ra(access: Access, host: Host, now: int) -> Iterator[Notice]:
    trusted = any(map(host.listing.trusts, host.directory.with_role(Role.RA)))
    if host.role is not Role.RA and not trusted:
        link = url("trust", host) if access.holds(host, *MANAGERS) else ""
        text = f"{host.name} trusts no RA yet, so no case can reach it."
        yield Notice("info", text, link, "Choose whom to trust")
