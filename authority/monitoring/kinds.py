"""Where stations get more than their kind may say, or nothing of their kind."""

from collections.abc import Iterator

from authority.issuance import kind_wording, kinds
from authority.monitoring.condition import Condition
from authority.monitoring.serving import certified_until
from authority.node import LocalAuthority
from vpki.kinds.services import show_permissions
from vpki.x509.identity import Role


def kind_conditions(local: LocalAuthority, now: int) -> Iterator[Condition]:
    for text in _at_pca(local) if local.role is Role.PCA else _at_ltca(local, now):
        yield Condition("kind", "warning", text, local.name)


def _at_pca(local: LocalAuthority) -> Iterator[str]:
    name, claims = local.name, local.entry.claims
    if kinds.is_privileged(claims.profile) and not claims.closed:
        kind = kind_wording.closing_to(local.record)
        yield (
            f"{name} gives every station permissions that only special ones should have: "
            f"{show_permissions(claims.profile.permissions)}. Give those stations their kind at "
            f"the LTCA, then run `secmace kind close {kind} --at {name}`."
        )
    if waiting := kinds.waiting(local.record):
        yield f"At {name}, {', '.join(waiting)} waits for a new key: run `secmace roll_key {name}`."


def _at_ltca(local: LocalAuthority, now: int) -> Iterator[str]:
    pcas = [pca for pca in local.directory.pcas_of(local.entry) if now < certified_until(pca)]
    for name in ("ordinary", *(kind.name for kind in local.entry.claims.kinds)) if pcas else ():
        if not any(pca.takes(local.entry, name) for pca in pcas):
            yield f"No PCA of {local.entry.domain} serves stations of the kind {name}."
