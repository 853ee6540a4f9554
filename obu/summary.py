"""What a unit holds, in values fit for JSON. Times are seconds since 1970."""

from dataclasses import asdict
from typing import Any

from obu.discovery import Discovery
from obu.planning import gaps
from obu.records import Held, Ltc, Order
from obu.revocation import Revocation
from obu.store import Store
from vpki.period import LAST_SECOND, Period


def summarise(
    store: Store, ltc: Ltc | None, discovery: Discovery, revocation: Revocation, now: int
) -> dict[str, Any]:
    snapshot = discovery.known()
    listings = snapshot.directory.listings if snapshot else {}
    home = listings.get(ltc.ltca) if ltc else None
    holdings = sorted(store.all(Held), key=lambda held: held.pseudonym.period)
    runs_out = next(gaps(Period(now, LAST_SECOND), (x.pseudonym.period for x in holdings))).start
    return {
        "vehicle": ltc and ltc.vehicle,
        "domain": home and home.domain,
        "ltc": ltc and asdict(ltc.period),
        "supplied_until": runs_out if runs_out > now else None,
        "pseudonyms": [
            {
                "serial": held.pseudonym.serial.hex(),
                "format": held.pseudonym.format,
                "pca": held.pca,
                **asdict(held.pseudonym.period),
                "current": now in held.pseudonym.period,
            }
            for held in holdings
        ],
        "orders": [
            {
                "target": listings[order.target].name if order.target in listings else order.target,
                **asdict(order.period),
                "state": "spare" if order.ticket and not (order.keys or order.ltc) else "open",
            }
            for order in sorted(store.all(Order), key=lambda order: order.period)
        ],
        "directory": snapshot
        and {"expires": snapshot.record.expires, "stale": discovery.is_stale(snapshot)},
        "crls": [asdict(crl) for crl in revocation.states(snapshot.directory)] if snapshot else [],
    }
