from argparse import ArgumentParser, Namespace
from pathlib import Path

from authority.management.arguments import positive
from authority.management.base import Command as BaseCommand
from evaluation.traces import write_synthetic_trace
from vpki.errors import SecmaceError

_MOST_TRIPS = 10_000_000


class Command(BaseCommand):
    help = "Write made-up traffic for `plan` and `replay`. It models no real place."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("file", type=Path, help="a new CSV file; gzipped if it ends in .gz")
        for flag, kind, default, text in (
            ("--trips", positive, 500, "how many"),
            ("--duration", positive, 1800, "the seconds in which they depart"),
            ("--mean-trip", positive, 600, "in seconds"),
            ("--repeat-share", float, 0.2, "of trips that a parked vehicle makes"),
            ("--seed", int, 0, "the same one gives the same trace"),
        ):
            parser.add_argument(flag, type=kind, default=default, help=f"{text} ({default})")

    def run(self, options: Namespace) -> None:
        if options.trips > _MOST_TRIPS:
            raise SecmaceError(f"a synthetic trace has at most {_MOST_TRIPS:,} trips")
        if options.file.is_file() and options.file.stat().st_size:
            raise SecmaceError(f"{options.file} already exists")
        write_synthetic_trace(
            options.file,
            trips=options.trips,
            duration=options.duration,
            seed=options.seed,
            mean_trip=options.mean_trip,
            repeat_share=options.repeat_share,
        )
        text = f"Wrote {options.trips:,} synthetic trips to {options.file}."
        self.report(text, file=str(options.file), trips=options.trips)
