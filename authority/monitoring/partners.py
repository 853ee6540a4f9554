"""Other makers' EAs and AAs that are trusted and yet refused, or whose CRL is overdue."""

from collections.abc import Iterator

from authority.federation import partners
from authority.models import Partner
from authority.monitoring.condition import Condition
from authority.node import LocalAuthority
from vpki.other_pkis.holdings import Holdings
from vpki.period import show_time


def _listed(local: LocalAuthority) -> list[tuple[Partner, Holdings]]:
    """The lists may take megabytes, so they are read once, and only if there is a partner."""
    listed = list(partners.listed(local))
    held = partners.holdings(local) if listed else Holdings()
    return [(partner, held) for partner in listed]


def _why_refused(local: LocalAuthority, held: Holdings, partner: Partner, now: int) -> str:
    validity = partner.certificate.validity
    if now >= validity.end:
        return f"its certificate expired at {show_time(int(validity.end))}"
    if now < validity.start:
        return f"its certificate starts at {show_time(int(validity.start))}"
    if held.is_revoked(partner.certificate):
        return "its root has revoked it"
    return f"{local.name} is closed to ordinary stations" if local.entry.claims.closed else ""


def has_working_partner(local: LocalAuthority, now: int) -> bool:
    return not all(_why_refused(local, held, each, now) for each, held in _listed(local))


def partner_conditions(local: LocalAuthority, now: int) -> Iterator[Condition]:
    for partner, held in _listed(local):
        root = held.roots.get(partner.certificate.issuer_id or b"")
        if cause := _why_refused(local, held, partner, now):
            text = f"{local.name} refuses its partner {partner}: {cause}."
            yield Condition("partner", "warning", text, local.name)
        elif root and root.crl and root.crl.next_update <= now:
            text = (
                f"The CRL of {root.name} is overdue, so {local.name} would miss a revocation of "
                f"{partner}. Run `secmace other_pki update --at {local.name}`."
            )
            yield Condition("partner", "warning", text, local.name)
