"""The command-line arguments that choose a trace."""

import argparse
from pathlib import Path

from evaluation.traces.times import BadValue, TimeReader


def _time(text: str) -> float:
    times = TimeReader(None if "," in text else ".")
    try:
        seconds = times.read(text.strip(), "time")
    except BadValue as error:
        raise argparse.ArgumentTypeError(str(error)) from error
    if seconds is None:
        raise argparse.ArgumentTypeError("the time is empty")
    return float(seconds)


def add_trace_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the options `trace`, `start` and `end`: the arguments of `read_trace`."""
    parser.add_argument(
        "trace",
        type=Path,
        metavar="TRACE",
        help="a table of vehicle, depart and duration, or SUMO's tripinfo; gzipped or not",
    )
    parser.add_argument(
        "--from",
        dest="start",
        type=_time,
        metavar="TIME",
        help="only trips that depart at this time or later (seconds, or h:m:s)",
    )
    parser.add_argument(
        "--to", dest="end", type=_time, metavar="TIME", help="only trips that depart before it"
    )
