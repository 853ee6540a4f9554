"""What keeps an authority from serving vehicles, now or soon: its certificate, keys and peers."""

from collections.abc import Iterator

from django.conf import settings

from authority.keys.inventory import State, keys_of
from authority.models import Authority
from authority.monitoring.condition import Condition
from authority.monitoring.partners import has_working_partner
from authority.node import LocalAuthority, current_node
from vpki.directory.entries import VerifiedEntry
from vpki.directory.trust import Trust
from vpki.period import DAY, show_duration, show_time
from vpki.x509.certificates import period_of
from vpki.x509.identity import Role

_EXPIRY_WARNING = 60 * DAY
# A year more than an authority's certificate lasts by default, since none can outlast the root.
_ROOT_WARNING = 6 * 365 * DAY
_NO_SECRET = ("no passphrase was given", "needs a PIN, and none was given")


def certified_until(entry: VerifiedEntry) -> int:
    return max((certificate.period.end for certificate in entry.live_certificates), default=0)


def idle_authorities() -> Iterator[Condition]:
    serving = [local.pk for local in current_node().authorities()]
    for each in Authority.objects.exclude(pk__in=serving).order_by("pk"):
        state = "is revoked by the root" if each.identifier else "waits for its certificate"
        yield Condition("certificate", "warning", f"{each} {state}, and serves nothing.", each.name)


def root_conditions(trust: Trust, now: int) -> Iterator[Condition]:
    end = period_of(trust.root).end
    if end <= now:
        yield Condition("root", "error", f"The root certificate expired at {show_time(end)}.")
    elif end - now < _ROOT_WARNING:
        text = (
            f"The root certificate ends at {show_time(end)}, and nothing can be certified beyond "
            "that. Make its successor with `secmace roll_root`."
        )
        yield Condition("root", "warning", text)


def serving_conditions(local: LocalAuthority, now: int) -> Iterator[Condition]:
    yield from _certificate(local, now)
    yield from _keys(local, now)
    if local.role is not Role.RA:
        yield from _trust(local, now)


def _certificate(local: LocalAuthority, now: int) -> Iterator[Condition]:
    end, advice = certified_until(local.entry), "Have the root certify a new key."
    if end <= now:
        text = f"The certificate of {local.name} expired at {show_time(end)}. {advice}"
        yield Condition("certificate", "error", text, local.name)
    # Stock cannot reach past it, and a new key takes over only after all that is stocked.
    elif end - now < _EXPIRY_WARNING + 2 * _stock_days(local) * DAY:
        text = f"The certificate of {local.name} expires in {show_duration(end - now)}. {advice}"
        yield Condition("certificate", "warning", text, local.name)


def _stock_days(local: LocalAuthority) -> int:
    ltcas = (
        x for x in local.directory.with_role(Role.LTCA) if x.id == local.id or local.entry.trusts(x)
    )
    return (
        max((policy.max_advance for ltca in ltcas for policy in ltca.all_policies), default=0)
        // DAY
    )


def _keys(local: LocalAuthority, now: int) -> Iterator[Condition]:
    for facts in keys_of(local.record, now):
        # A shell may lack the secret that the service has, which does not start without it.
        locked = not settings.SECMACE_KEY_PASSPHRASE and facts.fault.endswith(_NO_SECRET)
        if not facts.fault or locked or facts.state is State.WAITING:
            continue
        effect = {
            State.IN_USE: "is in use",
            State.NEXT: f"takes over at {show_time(facts.key.active_from)}",
            State.SUPERSEDED: "is still needed for its CRL",
        }[facts.state]
        text = (
            f"Key {facts.key.generation} of {local.name} {effect}, and cannot sign: {facts.fault}. "
            "Put it back, or roll over to a new key."
        )
        yield Condition("key", "error", text, local.name)


def _trust(local: LocalAuthority, now: int) -> Iterator[Condition]:
    """Pseudonyms take an LTCA and a PCA that trust each other."""
    role = Role.PCA if local.role is Role.LTCA else Role.LTCA
    trusted = [peer for peer in local.directory.entries.values() if local.entry.trusts(peer)]
    causes = [_why_not(local, peer, now) for peer in trusted if peer.role is role]
    if not all(causes):
        return
    if (has_partner := has_working_partner(local, now)) and not causes:
        return
    cause = "; ".join(causes) or f"it trusts no {role.upper()} yet"
    abroad = (peer for peer in trusted if peer.role is local.role is Role.LTCA)
    if has_partner:
        text = f"{local.name} works only with other makers' authorities: {cause}."
    elif any(not _why_not(local, peer, now) for peer in abroad):
        text = f"The vehicles of {local.name} get pseudonyms only abroad: {cause}."
    elif local.role is Role.LTCA:
        text = f"The vehicles of {local.name} get no pseudonyms: {cause}."
    else:
        text = f"{local.name} can serve no vehicle: {cause}."
    yield Condition("trust", "error" if causes else "warning", text, local.name)


def _why_not(local: LocalAuthority, peer: VerifiedEntry, now: int) -> str:
    if peer.revoked:
        return f"the root has revoked {peer.name}"
    if certified_until(peer) <= now:
        return f"the certificate of {peer.name} has expired"
    return "" if peer.trusts(local.entry) else f"{peer.name} does not trust it"
