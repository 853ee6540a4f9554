"""The commands that get and show the vehicle's own credentials."""

import logging
import signal
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from typing import Any

from obu.cli import inputs
from obu.cli.output import Result, counted
from obu.supply import Uncovered
from obu.unit import Obu
from vpki.directory.lines import has_root, load_root
from vpki.errors import SecmaceError
from vpki.formats.base import Pseudonym
from vpki.period import Period, show_time
from vpki.profile import ORDINARY

DEFAULT_TRIP = 600
GIVES_AWAY = (
    "Tickets spent in a row let the PCA link them, and the LTCA tell if you roam; "
    "--spread or `run` hides both."
)


def enrol(arguments: Namespace) -> Result:
    token = inputs.read_secret(arguments.token, arguments.token_file, "SECMACE_OBU_TOKEN")
    if not token:
        raise SecmaceError("give the token with --token, --token-file or SECMACE_OBU_TOKEN")
    with _unit_to_enrol(arguments) as obu:
        obu.enrol(token, domain=arguments.domain)
        return _ltc_result(obu, "Enrolled")


def _unit_to_enrol(arguments: Namespace) -> Obu:
    home = inputs.home(arguments)
    root = arguments.root and inputs.read_input(arguments.root)
    if inputs.has_unit(arguments):
        with inputs.open_unit(arguments) as obu:
            enrolled = obu.status()["vehicle"] is not None
            if enrolled and root and not has_root(obu.directory().trust.line, load_root(root)):
                raise SecmaceError(f"{home} holds a vehicle that is enrolled under another root")
        if enrolled or not (arguments.root or arguments.url):
            return inputs.open_unit(arguments)
    if not (arguments.root and arguments.url):
        raise SecmaceError("a new unit needs both --root and --url")
    secret = inputs.passphrase(arguments)
    return Obu.create(home, root, arguments.url, passphrase=secret, token=arguments.pkcs11)


def renew(arguments: Namespace) -> Result:
    with inputs.open_unit(arguments) as obu:
        obu.renew()
        return _ltc_result(obu, "Renewed")


def _ltc_result(obu: Obu, done: str) -> Result:
    held = obu.status()
    line = f"{done} {held['vehicle']} in {held['domain']}, until {show_time(held['ltc']['end'])}."
    values = {name: held[name] for name in ("vehicle", "domain", "ltc")}
    return Result(values, [line], held["problems"])


def fetch(arguments: Namespace) -> Result:
    if arguments.end is not None and arguments.length is not None:
        raise SecmaceError("give --for or --until, not both")
    start = int(time.time()) if arguments.start is None else arguments.start
    length = DEFAULT_TRIP if arguments.length is None else arguments.length
    period = Period(start, start + length if arguments.end is None else arguments.end)
    with inputs.open_unit(arguments) as obu, _warnings() as warnings:
        try:
            got = obu.fetch(
                period,
                domain=arguments.domain,
                pca=arguments.pca,
                lifetime=arguments.lifetime,
                pad=arguments.pad,
                spread=arguments.spread,
                kind=arguments.kind,
            )
        except Uncovered as error:
            result = _fetched(obu, error.got, arguments.spread, warnings)
            values = {**result.values, "uncovered": [asdict(x) for x in error.periods]}
            return Result(values, result.lines, warnings, failure=error)
        if not got:
            return Result({"pseudonyms": []}, [f"Pseudonyms for {period} are already held."])
        return _fetched(obu, got, arguments.spread, warnings)


@contextmanager
def _warnings() -> Iterator[list[str]]:
    """What the unit logs meanwhile."""
    said, handler, logger = list[str](), logging.Handler(logging.WARNING), logging.getLogger("obu")
    handler.emit = lambda record: said.append(record.getMessage().removesuffix("."))  # type: ignore[method-assign]
    logger.addHandler(handler)
    try:
        yield said
    finally:
        logger.removeHandler(handler)


def _fetched(obu: Obu, got: Sequence[Pseudonym], spread: float, warnings: list[str]) -> Result:
    kinds = {held["start"]: held["kind"] for held in obu.status()["pseudonyms"]}
    pseudonyms = [
        {
            "serial": p.serial.hex(),
            "format": p.format,
            "kind": kinds.get(p.period.start),
            **asdict(p.period),
        }
        for p in got
    ]
    if not got:
        return Result({"pseudonyms": pseudonyms})
    covered = Period(got[0].period.start, got[-1].period.end)
    lines = [f"Got {counted(len(got), 'pseudonym')} for {covered}{_as(pseudonyms[-1]['kind'])}."]
    values: dict[str, object] = {"pseudonyms": pseudonyms}
    if warnings:
        values["warnings"] = warnings
    if not spread:
        values["gives_away"] = GIVES_AWAY
        lines.append(GIVES_AWAY)
    return Result(values, lines, warnings)


def _as(kind: object) -> str:
    return "" if kind in (ORDINARY, None) else f", of the kind {kind}"


def status(arguments: Namespace) -> Result:
    with inputs.open_unit(arguments) as obu:
        held = obu.status()
    return Result(held, [f"{label:<11}{text}" for label, text in _status_rows(held)])


def _status_rows(held: dict[str, Any]) -> Iterator[tuple[str, str]]:
    if not held["vehicle"]:
        yield "Vehicle", "not enrolled"
        return
    yield "Vehicle", f"{held['vehicle']} of {held['domain']}{_as(held['kind'])}"
    yield "LTC", str(Period(**held["ltc"]))
    current = next((p for p in held["pseudonyms"] if p["current"]), None)
    yield "Current", f"{current['serial']} until {show_time(current['end'])}" if current else "none"
    if held["supplied_until"]:
        yield "Supplied", f"until {show_time(held['supplied_until'])}"
    yield from (("Problem", problem) for problem in held["problems"])
    kinds = groupby(held["pseudonyms"], lambda p: (p["pca"], p["format"], p["revoked"], p["kind"]))
    for (pca, format, revoked, kind), group in kinds:
        batch = list(group)
        period = Period(batch[0]["start"], batch[-1]["end"])
        text = f"{counted(len(batch), 'pseudonym')} from {pca} ({format}) in {period}{_as(kind)}"
        yield "Revoked" if revoked else "Held", text
    for order in held["orders"]:
        period = Period(order["start"], order["end"])
        yield "Ticket", f"{order['state']}, for {order['target']} in {period}"
    if directory := held["directory"]:
        state = "stale since" if directory["stale"] else "good until"
        yield "Directory", f"{state} {show_time(directory['expires'])}"
    for crl in held["crls"]:
        yield "CRL", show_crl(crl)
    if held["kept_reports"]:
        yield "Reports", f"{held['kept_reports']:,} waiting for `run` to send them"


def show_crl(crl: dict[str, Any]) -> str:
    if not crl["next_update"]:
        return f"{crl['pca']}: not fetched"
    state = "stale since" if crl["stale"] else "good until"
    until = show_time(crl["next_update"])
    return f"{crl['pca']}: number {crl['number']}, {crl['entries']:,} listed, {state} {until}"


def run(arguments: Namespace) -> Result:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    sys.setswitchinterval(0.0002)  # or a signature could wait 5 ms for another thread
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    # In a thread of its own: a handler that interrupts `stop.wait` could deadlock in `stop.set`.
    with inputs.open_unit(arguments) as obu, ThreadPoolExecutor(1) as pool:
        route = {"domain": arguments.domain, "pca": arguments.pca, "kind": arguments.kind}
        route |= {"stock": arguments.stock, "update_trust": arguments.update_trust}
        with obu.serving(Path(arguments.socket)) if arguments.socket else nullcontext():
            pool.submit(obu.run, stop, **route).result()
        return Result(obu.status())


def export(arguments: Namespace) -> Result:
    with inputs.open_unit(arguments) as obu:
        files = obu.export(Path(arguments.folder))
    line = f"Wrote {counted(len(files), 'pseudonym')} to {arguments.folder}."
    return Result({"pseudonyms": [str(file) for file in files]}, [line])
