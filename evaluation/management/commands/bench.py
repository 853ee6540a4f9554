import signal
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from pathlib import Path

from authority.management.arguments import positive
from authority.management.base import Command as BaseCommand
from evaluation.bench import against
from evaluation.bench.measure import watching_the_host
from obu.cli.inputs import duration
from vpki.errors import SecmaceError

# Each benchmark, and the ratio that it aims to stay within.
TARGETS = {
    "issue-100": 1.4,
    "acquire-10": 130,
    "load": 4,
    "ocsp-500": 0.8,
    "crl-100k": 0.5,
    "resolve-scaling": 1.2,
    "flood": 2,
    "etsi-ticket": 100,
    "verify-message": 1,
    "socket": 1,
    "crl-pieces": 1,
    "linking": 1,
    "storage": 1,
    "shards": 1.2,
    "month-of-stock": 1,
}
_NAMES = (*TARGETS, "server-cpu", "faults")
# Their figures are no costs, or are a matter of chance.
_NOT_COMPARED = ("faults", "linking")


class Command(BaseCommand):
    help = "Measure throwaway nodes on loopback, each benchmark beside its baseline."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("names", nargs="*", metavar="NAME", help=f"of: {', '.join(_NAMES)}")
        parser.add_argument(
            "--quick", action="store_true", help="tiny sizes, to see that it runs: no real figures"
        )
        parser.add_argument(
            "--pseudonyms", type=positive, help="how many `resolve-scaling` stores (5,000,000)"
        )
        parser.add_argument(
            "--against", metavar="REF", help="take turns with this git commit, and compare"
        )
        parser.add_argument("--rounds", type=positive, default=2, help="of those turns (2)")
        faults = parser.add_argument_group("for `faults`, which runs only when it is named")
        faults.add_argument("--acquisitions", type=positive, help="go on for so many (5,000)")
        faults.add_argument("--for", dest="seconds", type=duration, help="or so long, such as 2h")
        faults.add_argument(
            "--seed", type=int, default=0, help="the same one gives the same faults"
        )
        faults.add_argument(
            "--out", type=Path, metavar="FOLDER", help="save its report and the nodes' logs there"
        )
        faults.add_argument("--citus", action="store_true", help="on a coordinator and two workers")

    def run(self, options: Namespace) -> None:
        for name in options.names:
            if name not in _NAMES:
                raise SecmaceError(f"there is no benchmark {name!r}, only {', '.join(_NAMES)}")
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that its servers are stopped
        if options.against:
            return self._compare(options)
        results = {}
        for name in dict.fromkeys(options.names or TARGETS):
            print(f"Measuring {name} ...", file=sys.stderr)
            module = import_module(f"evaluation.bench.{name.replace('-', '_')}")
            run = partial(module.run, quick=options.quick)
            if name == "resolve-scaling":
                run = partial(run, pseudonyms=options.pseudonyms)
            if name == "faults":
                own = ("acquisitions", "seconds", "seed", "citus", "out")
                results[name] = run(**{option: getattr(options, option) for option in own})
            else:
                results[name] = {**watching_the_host(run), "target": TARGETS.get(name)}
            if options.quick:
                results[name]["quick"] = True
        if (cases := results.get("resolve-scaling")) and "acquire-10" in results:
            cases["at_home"]["times_acquire_10"] = (
                cases["at_home"]["ms"] / results["acquire-10"]["ms"]
            )
        self.report("\n".join(_lines(results, "")), **results)
        if broken := results.get("faults", {}).get("violations"):
            raise SecmaceError(f"the rules were broken, or not checked, {broken:,} times")
        return None

    def _compare(self, options: Namespace) -> None:
        names = dict.fromkeys(options.names or (x for x in _NAMES if x not in _NOT_COMPARED))
        if odd := [name for name in names if name in _NOT_COMPARED]:
            raise SecmaceError(f"{odd[0]} measures no speed, so --against does not compare it")
        passed = ["--quick"] * options.quick
        passed += ["--pseudonyms", str(options.pseudonyms)] if options.pseudonyms else []
        results = {}
        with against.installed(options.against) as other:
            for name in names:
                print(f"Comparing {name} with {options.against} ...", file=sys.stderr)
                results[name] = against.compare(other, name, options.rounds, passed)
        self.report("\n".join(_lines(results, "")), against=options.against, **results)


def _lines(figures: dict[str, object] | dict[str, dict[str, object]], indent: str) -> Iterator[str]:
    for name, value in figures.items():
        label = f"{indent}{name.replace('_', ' ')}:"
        if isinstance(value, dict):
            yield label
            yield from _lines(value, indent + "  ")
        elif isinstance(value, float):
            yield f"{label} {value:,.{3 if value < 1 else 2}f}"
        else:
            yield f"{label} {value}"
