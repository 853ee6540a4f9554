"""`secmace plan`: compare acquisition policies on a trace, without starting a server."""

import argparse
import gc
import json
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tqdm import tqdm

from authority.management.arguments import positive
from evaluation.planning.choices import choose_policies
from evaluation.planning.load import Capacity
from evaluation.planning.parallel import evaluate_all
from evaluation.planning.plan import Plan
from evaluation.planning.terminal import plan_text
from evaluation.reports import check_destination, plan_report, write_report
from evaluation.traces import add_trace_arguments, read_trace
from obu.cli.inputs import duration
from vpki.errors import SecmaceError
from vpki.period import DAY
from vpki.policy import KINDS, PRESETS, Kind

_SLOWEST_MS = 3_600_000
_LONGEST_STOCK = 365 * DAY
_MOST_SIMULATED = 2_000_000  # tickets of stock, which are all held in memory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    capacity = Capacity()
    add_trace_arguments(parser)
    parser.add_argument(
        "--preset", choices=PRESETS, help="only its policy, and as much stock as it allows"
    )
    parser.add_argument(
        "--policy", type=_kinds, help="P1, P2, P3, or a comma list of them (default: all three)"
    )
    parser.add_argument(
        "--gamma",
        type=_seconds,
        metavar="SECONDS",
        help="the refill interval, or a comma list (default: several; 600 for one --policy)",
    )
    parser.add_argument(
        "--tau",
        type=_seconds,
        metavar="SECONDS",
        help="the pseudonym lifetime, or a comma list (default: several; 60 for one --policy)",
    )
    parser.add_argument(
        "--stock",
        type=duration,
        nargs="?",
        const=3600,
        metavar="DURATION",
        help="show what it costs if vehicles keep this much ahead, such as 2h or 28d (alone: 1h)",
    )
    parser.add_argument(
        "--request-ms",
        type=_milliseconds,
        default=capacity.request_ms,
        metavar="MS",
        help="a worker's time for each request, at LTCA and PCA together (default: %(default)s)",
    )
    parser.add_argument(
        "--pseudonym-ms",
        type=_milliseconds,
        default=capacity.pseudonym_ms,
        metavar="MS",
        help="its further time for each pseudonym (default: %(default)s)",
    )
    parser.add_argument(
        "--workers-per-server",
        type=positive,
        default=capacity.workers_per_server,
        metavar="N",
        help="one for each core (default: %(default)s)",
    )
    for noun, size in (("ticket", capacity.ticket_bytes), ("pseudonym", capacity.pseudonym_bytes)):
        parser.add_argument(
            f"--{noun}-bytes",
            type=positive,
            default=size,
            metavar="N",
            help=f"what the authorities store for a {noun} (default: %(default)s)",
        )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--html", type=Path, metavar="FILE", help="also write a report with plots")


def run(options: argparse.Namespace) -> None:
    kinds, gamma, tau, stock = options.policy, options.gamma, options.tau, options.stock or 0
    if preset := PRESETS.get(options.preset):
        kinds, gamma = kinds or [preset.kind], gamma or [preset.refill_interval]
        tau = tau or [preset.pseudonym_lifetime]
        stock = preset.max_advance - gamma[0] if options.stock is None else stock
    if stock > _LONGEST_STOCK:
        raise SecmaceError(f"no policy allows a stock of more than {_LONGEST_STOCK // DAY} days")
    policies, skipped = choose_policies(kinds, gamma, tau)
    capacity = Capacity(
        options.request_ms,
        options.pseudonym_ms,
        options.workers_per_server,
        options.ticket_bytes,
        options.pseudonym_bytes,
    )
    if options.html:
        check_destination(options.html, options.trace)
    with _without_cycle_collection():
        trace = read_trace(options.trace, options.start, options.end)
        vehicles = len({trip.vehicle for trip in trace.trips})
        tickets = vehicles * sum(stock // policy.refill_interval for policy in policies)
        simulated = stock if tickets <= _MOST_SIMULATED else min(stock, DAY)
        results = evaluate_all(trace.trips, policies, capacity, simulated)
        outcomes = list(
            tqdm(results, total=len(policies), unit="policy", disable=None, leave=False, delay=1)
        )
    plan = Plan(options.trace.name, trace, capacity, outcomes, skipped, stock, simulated)
    if options.html:
        write_report(options.html, plan_report(plan))
    if options.json:
        print(json.dumps(plan.as_json(), indent=2))
        return
    text = plan_text(plan) + (f"\nThe report is in {options.html}" if options.html else "")
    print(_printable(text, sys.stdout.encoding or "utf-8"))


@contextmanager
def _without_cycle_collection() -> Iterator[None]:
    """Trips form no cycles, and searching millions of them for some takes a third of the time."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def _printable(text: str, encoding: str) -> str:
    if not "Γτ".encode(encoding, "ignore"):
        text = text.replace("Γ", "G").replace("τ", "t")
    return text.encode(encoding, "replace").decode(encoding)


def _kinds(text: str) -> list[Kind]:
    known = {kind.casefold(): kind for kind in KINDS}
    try:
        return [known[part.strip().casefold()] for part in text.split(",")]
    except KeyError as error:
        raise argparse.ArgumentTypeError(f"{error} is not P1, P2 or P3") from error


def _seconds(text: str) -> list[int]:
    return [positive(part.strip()) for part in text.split(",")]


def _milliseconds(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value <= _SLOWEST_MS:
        raise argparse.ArgumentTypeError(f"{text!r} is not 0 to {_SLOWEST_MS:,} milliseconds")
    return value
