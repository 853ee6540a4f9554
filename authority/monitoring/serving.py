"""What keeps an authority from serving vehicles, now or soon: its certificate, keys and peers."""

from collections.abc import Iterator

from django.conf import settings

from authority.keys.inventory import State, keys_of
from authority.models import Authority
from authority.monitoring.condition import Condition
from authority.node import Host, current_node
from vpki.directory.entries import Listing
from vpki.period import DAY, show_duration, show_time
from vpki.x509.identity import Role

_EXPIRY_WARNING = 60 * DAY
_NO_SECRET = ("no passphrase was given", "needs a PIN, and none was given")


def certified_until(listing: Listing) -> int:
    return max((certificate.period.end for certificate in listing.live_certificates), default=0)


def idle_authorities() -> Iterator[Condition]:
    serving = [host.pk for host in current_node().hosts()]
    for each in Authority.objects.exclude(pk__in=serving).order_by("pk"):
        state = "is revoked by the root" if each.identifier else "waits for its certificate"
        yield Condition("certificate", "warning", f"{each} {state}, and serves nothing.", each.name)


def serving_conditions(host: Host, now: int) -> Iterator[Condition]:
    yield from _certificate(host, now)
    yield from _keys(host, now)
    if host.role is not Role.RA:
        yield from _partners(host, now)


def _certificate(host: Host, now: int) -> Iterator[Condition]:
    end, advice = certified_until(host.listing), "Have the root certify a new key."
    if end <= now:
        text = f"The certificate of {host.name} expired at {show_time(end)}. {advice}"
        yield Condition("certificate", "error", text, host.name)
    elif end - now < _EXPIRY_WARNING:
        text = f"The certificate of {host.name} expires in {show_duration(end - now)}. {advice}"
        yield Condition("certificate", "warning", text, host.name)


def _keys(host: Host, now: int) -> Iterator[Condition]:
    for facts in keys_of(host.record, now):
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
            f"Key {facts.key.generation} of {host.name} {effect}, and cannot sign: {facts.fault}. "
            "Put it back, or roll over to a new key."
        )
        yield Condition("key", "error", text, host.name)


def _partners(host: Host, now: int) -> Iterator[Condition]:
    """Pseudonyms take an LTCA and a PCA that trust each other."""
    role = Role.PCA if host.role is Role.LTCA else Role.LTCA
    trusted = [peer for peer in host.directory.listings.values() if host.listing.trusts(peer)]
    causes = [_why_not(host, peer, now) for peer in trusted if peer.role is role]
    if not all(causes):
        return
    cause = "; ".join(causes) or f"it trusts no {role.upper()} yet"
    abroad = (peer for peer in trusted if peer.role is host.role is Role.LTCA)
    if any(not _why_not(host, peer, now) for peer in abroad):
        text = f"The vehicles of {host.name} get pseudonyms only abroad: {cause}."
    elif host.role is Role.LTCA:
        text = f"The vehicles of {host.name} get no pseudonyms: {cause}."
    else:
        text = f"{host.name} can serve no vehicle: {cause}."
    yield Condition("trust", "error" if causes else "warning", text, host.name)


def _why_not(host: Host, peer: Listing, now: int) -> str:
    if peer.revoked:
        return f"the root has revoked {peer.name}"
    if certified_until(peer) <= now:
        return f"the certificate of {peer.name} has expired"
    return "" if peer.trusts(host.listing) else f"{peer.name} does not trust it"
