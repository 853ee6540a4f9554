"""28 days of stock under the `offline` preset: in a unit, and with 1,000 such cars evicted."""

import time
from functools import partial
from pathlib import Path

from evaluation.bench import rig
from evaluation.bench.crl_pieces import COLD_START_BYTES, Meter
from evaluation.bench.measure import Result, alternate, timed
from evaluation.bench.probe import probe
from evaluation.testbed import Deployment
from obu import Obu, Period
from vpki.errors import SecmaceError
from vpki.period import DAY
from vpki.policy import PRESETS

_NO_SLOWER = 1.05


def run(quick: bool = False) -> Result:
    stock, cars, rounds = (DAY, 10, 3) if quick else (28 * DAY, 1000, 300)
    with (
        rig.deployment(policy=PRESETS["offline"]) as deployment,
        probe(deployment.node_of("pca"), "revoked.Revoked") as inside,
    ):
        deployment.serve()
        homes = {"month": deployment.folder / "month", "hour": deployment.folder / "hour"}
        filling = _stock_up(deployment, homes["month"], stock)
        _stock_up(deployment, homes["hour"], 3600)
        starting = alternate(
            {n: partial(timed, partial(_start, x)) for n, x in homes.items()}, rounds
        )
        with Obu.open(homes["month"]) as month, Obu.open(homes["hour"]) as hour:
            units, held = {"month": month, "hour": hour}, len(month.pseudonyms())
            trials = {name: partial(timed, partial(x.sign, b"here")) for name, x in units.items()}
            signing = alternate(trials, 10 * rounds)

        deployment.node_of("pca").stop()
        inside("fill_with_stock", "pca", cars, stock)
        publishing = timed(lambda: inside("publish", "pca"))
        deployment.serve()
        meter, root = Meter(), deployment.root_certificate.read_bytes()
        cold = Obu.create(None, root, deployment.urls["ltca"], transport=meter)
        fetched = meter.during(lambda: cold.update_crls(pieces=True)).total()
        (state,) = cold.status()["crls"]
        if state["stale"] or state["entries"] < cars:
            raise SecmaceError("the unit that started cold is not current")
    slower = [times["month"] / times["hour"] for times in (starting, signing)]
    return {
        "ratio": max(fetched / COLD_START_BYTES, *(each / _NO_SLOWER for each in slower)),
        "pseudonyms": held,
        "filling_seconds": filling / 1000,
        "open_and_sign_ms": starting,
        "sign_ms": signing,
        "evicted_cars": cars,
        "cold_start_bytes": fetched,
        "first_publication_seconds": publishing / 1000,
    }


def _stock_up(deployment: Deployment, home: Path, seconds: int) -> float:
    with Obu.create(
        home, deployment.root_certificate.read_bytes(), deployment.urls["ltca"]
    ) as unit:
        unit.enrol(deployment.register("ltca", home.name))
        now = int(time.time())
        return timed(lambda: unit.fetch(Period(now, now + seconds)))


def _start(home: Path) -> None:
    with Obu.open(home) as unit:
        unit.sign(b"here")
