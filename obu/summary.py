"""What a unit holds, in values fit for JSON. Times are seconds since 1970."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from obu.clocks.gaps import first_gap
from obu.credentials.starting_over import describe_expiry, describe_obstacles, describe_revoked
from obu.network.discovery import Discovery
from obu.network.link import Link
from obu.network.outages import next_asked
from obu.revocation import Revocation
from obu.store import Store
from obu.store.records import Held, KeptReport, Ltc, Obstacle, Order, Outage, OwnKind
from vpki.profile import ORDINARY


def summarise(
    store: Store, link: Link, ltc: Ltc | None, discovery: Discovery, revocation: Revocation
) -> dict[str, Any]:
    now = max(0, link.now())
    snapshot = discovery.known()
    entries = snapshot.directory.entries if snapshot else {}
    home = entries.get(ltc.ltca) if ltc else None
    holdings = sorted(store.all(Held), key=lambda held: held.pseudonym.period)
    runs_out = first_gap(now, (held.pseudonym.period for held in holdings if not held.revoked))
    return {
        "vehicle": ltc and ltc.vehicle,
        "domain": home and home.domain,
        "kind": ltc and (own.name if (own := store.get(OwnKind)) else ORDINARY),
        "ltc": ltc and asdict(ltc.period),
        "supplied_until": runs_out if runs_out > now else None,
        "pseudonyms": [
            {
                "serial": held.pseudonym.serial.hex(),
                "format": held.pseudonym.format,
                "pca": held.pca,
                "kind": held.kind,
                "region": held.region and held.region.place,
                **asdict(held.pseudonym.period),
                "current": now in held.pseudonym.period and not held.revoked,
                "revoked": held.revoked,
            }
            for held in holdings
        ],
        "orders": [
            {
                "target": entries[order.target].name if order.target in entries else order.target,
                **asdict(order.period),
                "state": "spare"
                if order.ticket and not order.ltc and (order.unsent or not order.keys)
                else "open",
            }
            for order in sorted(store.all(Order), key=lambda order: order.period)
        ],
        "directory": snapshot
        and {"expires": snapshot.record.expires, "stale": discovery.is_stale(snapshot)},
        "crls": [asdict(crl) for crl in revocation.states(snapshot.directory)] if snapshot else [],
        "kept_reports": len(store.all(KeptReport)),
        "problems": list(_problems(store, link, ltc, now)),
    }


def _problems(store: Store, link: Link, ltc: Ltc | None, now: int) -> Iterator[str]:
    if doubt := link.watermark.doubt():
        yield doubt
    if ltc and ltc.period.end <= now:
        yield f"by this unit's clock, {describe_expiry(ltc.period.end)}"
    revoked = max((x.pseudonym.period.end for x in store.all(Held) if x.revoked), default=0)
    if revoked > now:
        yield describe_revoked(revoked)
    for order in store.all(Order):
        if order.period.end > now and (outage := store.get(Outage, next_asked(order))):
            yield f"the order for {order.period} waits for `fetch` or `run`, since {outage.cause}"
    obstacles = [x for x in store.all(Obstacle) if x.period.end > max(now, revoked)]
    if obstacles:
        yield describe_obstacles(obstacles, min(x.period.start for x in obstacles))
