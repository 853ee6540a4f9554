"""Taking turns with another commit: a figure alone says as much of the host as of the code."""

import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from evaluation.bench import server_cpu
from evaluation.bench.measure import Result
from evaluation.testbed.node import end_process
from vpki.errors import SecmaceError

_CHECKOUT = Path(__file__).resolve().parents[2]
_PATIENCE = 7200
# What is compared, and the share of the other commit's that this one aims to stay within.
_CPU_TARGETS = {"acquisition_ms": 0.85, "day_of_stock_ms": 0.6}
_FIGURES = {"load": ("p99_ms", 0.6)}
_NO_WORSE = 1.05


@dataclass(frozen=True)
class Installation:
    folder: Path
    python: str = sys.executable

    def start(self, *arguments: object) -> subprocess.Popen[str]:
        """With -P, so that no other copy of the code comes first."""
        return subprocess.Popen(
            [self.python, "-P", *map(str, arguments)],
            env={**os.environ, "PYTHONPATH": str(self.folder)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def has(self, name: str) -> bool:
        return (self.folder / f"evaluation/bench/{name.replace('-', '_')}.py").exists()

    def bench(self, name: str, options: Sequence[str]) -> dict[str, Any]:
        process = self.start("-m", "secmace_site", "bench", name, "--json", *options)
        try:
            answer = json.loads(process.communicate(timeout=_PATIENCE)[0] or "{}")
        except subprocess.TimeoutExpired:
            answer = {"error": f"it took over {_PATIENCE} s"}
        finally:
            if process.poll() is None:
                end_process(process)
        if name not in answer:
            raise SecmaceError(
                f"{name} failed in {self.folder}: {answer.get('error', 'no answer')}"
            )
        return dict(answer[name])


@contextmanager
def installed(ref: str) -> Iterator[Installation]:
    """In an environment of its own, unless this one has just the packages that it pins."""
    git = ["git", "-c", f"safe.directory={_CHECKOUT}", "-C", str(_CHECKOUT)]
    with tempfile.TemporaryDirectory(prefix="secmace-against-") as name:
        folder, archive = Path(name), f"{name}/commit.tar"
        what = f"take {ref!r} from the git history of {_CHECKOUT}"
        _run(what, *git, "archive", "-o", archive, "--end-of-options", ref)
        _run(what, "tar", "-xf", archive, "-C", name)
        if not (folder / "evaluation/bench/rig.py").exists():
            raise SecmaceError(f"{ref} has no benchmarks")
        lists = [x for x in folder.glob("requirements*.txt") if x.stem != "requirements-dev"]
        pins = [
            x for each in lists for x in re.findall(r"(?m)^([\w.-]+)==([\w.]+)", each.read_text())
        ]
        python = sys.executable
        if not all(_is_installed(*pin) for pin in pins):
            python, what = f"{name}/.venv/bin/python", f"install the requirements of {ref}"
            _run(what, sys.executable, "-m", "venv", f"{name}/.venv")
            _run(what, python, "-m", "pip", "install", "-q", *(f"-r{each}" for each in lists))
        yield Installation(folder, python)


def compare(other: Installation, name: str, rounds: int, options: Sequence[str]) -> Result:
    """Each goes first in every other round."""
    sides = {"theirs": other, "ours": Installation(_CHECKOUT)}
    if name == "server-cpu":
        return _compare_cpu(sides, "--quick" in options)
    if not other.has(name):
        return {"compared": "nothing: the other commit has no such benchmark"}
    runs: dict[str, list[dict[str, Any]]] = {side: [] for side in sides}
    for side in _in_turns(list(sides), rounds):
        runs[side].append(sides[side].bench(name, options))
    figure, target = _FIGURES.get(name, ("ms" if "ms" in runs["theirs"][0] else "ratio", _NO_WORSE))
    values = {side: [_worst(run[figure]) for run in own] for side, own in runs.items()}
    return {"compared": figure, **_ratio(values, target)}


def _worst(figure: float | dict[str, float] | None) -> float | None:
    """Some benchmarks have a time for each format and database."""
    return max(figure.values()) if isinstance(figure, dict) else figure


def _compare_cpu(sides: dict[str, Installation], quick: bool) -> Result:
    """Both serve all the while, so that the turns are seconds apart."""
    with ExitStack() as stack:
        processes, taken = {}, {side: list[Any]() for side in sides}
        for side, installation in sides.items():
            processes[side] = installation.start(server_cpu.__file__, *["--quick"] * quick)
            stack.callback(_finish, processes[side])
            _answer(processes[side])
        for side in _in_turns(list(sides), 1 if quick else 16):
            print(file=processes[side].stdin, flush=True)
            taken[side].append(_answer(processes[side]))
    return {
        figure.removesuffix("_ms"): {
            "compared": "ms",
            **_ratio({side: [x[figure] for x in own] for side, own in taken.items()}, target),
        }
        for figure, target in _CPU_TARGETS.items()
    }


def _in_turns(sides: list[str], rounds: int) -> Iterator[str]:
    for number in range(rounds):
        yield from reversed(sides) if number % 2 else sides


def _ratio(values: dict[str, list[float | None]], target: float) -> Result:
    """The median of the rounds' own ratios, so that drift between rounds cancels."""
    rounds = zip(values["ours"], values["theirs"], strict=True)
    pairs = [(ours, theirs) for ours, theirs in rounds if ours is not None and theirs]
    if not pairs:
        return {"ratio": None}
    ratios = [ours / theirs for ours, theirs in pairs]
    ours, theirs = map(statistics.median, zip(*pairs, strict=True))
    spread = {"lowest": min(ratios), "highest": max(ratios)}
    return {
        "ratio": statistics.median(ratios),
        "target": target,
        "ours": ours,
        "theirs": theirs,
        **spread,
    }


def _answer(process: subprocess.Popen[str]) -> Any:
    if not (process.stdout and (line := process.stdout.readline())):
        raise SecmaceError("the measuring of the servers' CPU has stopped")
    return json.loads(line)


def _finish(process: subprocess.Popen[str]) -> None:
    """At the end of its input it stops its servers itself."""
    try:
        process.communicate(timeout=60)
    except subprocess.TimeoutExpired:
        end_process(process)


def _is_installed(package: str, version: str) -> bool:
    try:
        return metadata.version(package) == version
    except metadata.PackageNotFoundError:
        return False


def _run(what: str, *command: str) -> None:
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=_PATIENCE, check=False
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SecmaceError(f"cannot {what}: {error}") from error
    if done.returncode:
        raise SecmaceError(f"cannot {what}: {done.stderr.strip().rpartition(chr(10))[2]}")
