"""`secmace replay` from its options to its report."""

import argparse
import json
import math
import sys
from pathlib import Path

from authority.cores import cores
from evaluation.planning.choices import DEFAULT, choose_policies
from evaluation.planning.schedule import acquisitions
from evaluation.replay.pace import choose_pace
from evaluation.replay.running import replay
from evaluation.replay.summary import measure, summary_text
from evaluation.reports import check_destination, replay_report, write_report
from evaluation.testbed.signals import interruptible
from evaluation.traces import add_trace_arguments, read_trace
from vpki.errors import SecmaceError
from vpki.policy import KINDS

_SLOWEST, _FASTEST = 0.01, 100_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_trace_arguments(parser)
    parser.add_argument("--policy", type=str.upper, choices=KINDS, default=DEFAULT.kind)
    for flag, default, text in (
        ("--gamma", DEFAULT.refill_interval, "the refill interval"),
        ("--tau", DEFAULT.pseudonym_lifetime, "the pseudonym lifetime"),
    ):
        text += ", in trace time (default: %(default)s)"
        parser.add_argument(flag, type=int, default=default, metavar="SECONDS", help=text)
    parser.add_argument(
        "--speed", type=_speed, default=1.0, metavar="N", help="times faster than real (default: 1)"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--html", type=Path, metavar="FILE", help="also write a report with plots")


def run(options: argparse.Namespace) -> None:
    [policy], _ = choose_policies([options.policy], [options.gamma], [options.tau])
    pace = choose_pace(policy, options.speed)
    if options.html:
        check_destination(options.html, options.trace)
    trace = read_trace(options.trace, options.start, options.end)
    schedule = list(acquisitions(trace.trips, policy))
    speed, first = float(pace.speed), schedule[0].due
    if not math.isclose(speed, options.speed):
        _note(f"Speed {speed:.4g} is the nearest to {options.speed:g} that gives valid periods.")
    seconds = math.ceil((schedule[-1].due - first) / speed)
    _note(f"{policy}. At speed {speed:.4g} this takes {seconds:,} s, after enrolment.")
    with interruptible():
        samples = replay(schedule, pace)
    summary = {
        "trace": options.trace.name,
        "policy": policy.kind,
        "gamma": None if policy.kind == "P1" else policy.refill_interval,
        "tau": policy.pseudonym_lifetime,
        "speed": speed,
        "workers": cores(),
        "trips": len(trace.trips),
        "left_out": trace.left_out,
        "vehicles": len({trip.vehicle for trip in trace.trips}),
        **measure(samples),
    }
    print(json.dumps(summary, indent=2) if options.json else summary_text(summary), flush=True)
    if options.html:
        points = [((s.due - first) / speed, s.latency * 1000) for s in samples if not s.cause]
        write_report(options.html, replay_report(summary, points))
        _note(f"The report is in {options.html}")
    if summary["failures"]:
        raise SecmaceError(f"{summary['failures']:,} of {len(samples):,} requests failed")


def _note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _speed(text: str) -> float:
    try:
        speed = float(text)
    except ValueError:
        speed = math.nan
    if not _SLOWEST <= speed <= _FASTEST:
        raise argparse.ArgumentTypeError(f"{text!r} is not a speed from {_SLOWEST} to {_FASTEST:,}")
    return speed
