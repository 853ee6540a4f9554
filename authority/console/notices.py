"""What the dashboard warns of at every kind of authority."""

from collections.abc import Iterator

from authority.console.access import Access
from authority.console.site import Notice, site, url
from authority.models import OperatorRole
from authority.monitoring.condition import Condition
from authority.monitoring.conditions import conditions
from authority.node import LocalAuthority
from vpki.x509.identity import Role

MANAGERS = (OperatorRole.LTCA_OPERATOR, OperatorRole.PCA_OPERATOR, OperatorRole.RA_APPROVER)


def node_notices(access: Access, now: int) -> Iterator[Notice]:
    hidden = access.lacking()
    for condition in conditions(now):
        if condition.authority not in hidden:
            yield Notice(condition.level, condition.text, *_remedy(access, condition))


def _remedy(access: Access, condition: Condition) -> tuple[str, str]:
    local = next(
        (each for each in access.all_authorities if each.name == condition.authority), None
    )
    if local is None or not access.holds(local, *MANAGERS):
        return "", ""
    if condition.kind.startswith("crl-"):
        return url("crl_list", local), "See CRLs"
    if condition.kind == "kind":
        return url("kind_list", local), "See kinds"
    if condition.kind == "partner":
        return url("other_pkis", local), "See partners"
    if condition.kind == "trust":
        return url("trust", local), "Choose whom to trust"
    return (url("key_list"), "See keys") if condition.kind in ("key", "certificate") else ("", "")


@site.watch
def missing_ra(access: Access, local: LocalAuthority, now: int) -> Iterator[Notice]:
    trusted = any(map(local.entry.trusts, local.directory.with_role(Role.RA)))
    if local.role is not Role.RA and not trusted:
        link = url("trust", local) if access.holds(local, *MANAGERS) else ""
        text = f"{local.name} trusts no RA yet, so no case can reach it."
        yield Notice("info", text, link, "Choose whom to trust")
