"""One node, driven from outside."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from evaluation.testbed import templates
from vpki.encoding.files import make_private_directory
from vpki.errors import Refusal, SecmaceError

_PACKAGES = Path(__file__).resolve().parents[2]
_STOP_SECONDS = 20
_PR_SET_PDEATHSIG = 1
_prctl = getattr(ctypes.CDLL(None), "prctl", None)


def _end_with_parent() -> None:
    if _prctl:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


class Node:
    """It has only the settings in `environment`, so it cannot touch the caller's own node."""

    takes_templates = True
    start_process: Callable[..., subprocess.Popen[str]] = staticmethod(subprocess.Popen)

    def __init__(self, home: Path, environment: Mapping[str, str] | None = None) -> None:
        self.home = home.absolute()
        self.log = self.home / "node.log"
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("SECMACE_", "DATABASE_URL", "REDIS_URL"))
        }
        path = os.pathsep.join(filter(None, [str(_PACKAGES), os.environ.get("PYTHONPATH")]))
        self.environment = {
            **inherited,
            "PYTHONPATH": path,
            "SECMACE_HOME": str(self.home),
            **(environment or {}),
        }
        self.server: subprocess.Popen[str] | None = None
        self._celery: list[subprocess.Popen[str]] = []
        self._shell: subprocess.Popen[str] | None = None
        self._lock = threading.Lock()

    def spawn(
        self, module: str, *arguments: object, under: Sequence[str] = ()
    ) -> subprocess.Popen[str]:
        """`[under] python -m module` with this node's settings. The caller ends it."""
        make_private_directory(self.home)
        if self.takes_templates:
            templates.fill_if_new(self.home, self.environment)
        # The signal comes when the starting thread ends, so only the main thread can ask for it.
        main = threading.current_thread() is threading.main_thread()
        with self.log.open("a") as log:
            return self.start_process(
                [*under, sys.executable, "-m", module, *map(str, arguments)],
                env=self.environment,
                cwd=self.home,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                start_new_session=True,
                preexec_fn=_end_with_parent if main else None,
            )

    def run(self, *arguments: object, input: str = "") -> Any:
        """What `secmace ARGUMENTS --json` prints. Raises its error as a `SecmaceError`."""
        with self._lock:
            shell = self._shell = self._shell or self.spawn("evaluation.testbed.shell")
            assert shell.stdin
            request = {"arguments": [*map(str, arguments)], "input": input}
            print(json.dumps(request), file=shell.stdin, flush=True)
            answer = self._read_json(shell)
        if answer.get("code"):
            raise Refusal(answer["code"], answer["error"])
        if "error" in answer:
            raise SecmaceError(answer["error"])
        return answer["result"]

    def migrate(self) -> None:
        process = self.spawn("secmace_site", "migrate")
        process.communicate()
        if process.returncode:
            raise self._stopped()

    def start(self, *arguments: object, workers: int = 1) -> None:
        """Begin `secmace serve`. `wait_until_listening` completes it."""
        self.server = self.spawn(
            "secmace_site", "serve", "--json", "--workers", workers, *arguments
        )

    def wait_until_listening(self) -> dict[str, str]:
        """Returns each listener's URL."""
        assert self.server
        return dict(self._read_json(self.server)["urls"])

    def serve(self, *arguments: object, workers: int = 1) -> dict[str, str]:
        self.start(*arguments, workers=workers)
        return self.wait_until_listening()

    def start_celery(self) -> None:
        """The worker and beat that a node with `REDIS_URL` needs. `close` ends them."""
        alone = ("--without-gossip", "--without-mingle", "--without-heartbeat")
        for part in (("worker", "--concurrency", 3, *alone), ("beat",)):
            self._celery.append(self.spawn("celery", "-A", "secmace_site.celery", "--quiet", *part))

    def require_running(self) -> None:
        if any(each and each.poll() is not None for each in (self.server, *self._celery)):
            raise self._stopped()

    def stop(self, signal_number: int = signal.SIGTERM) -> None:
        if self.server:
            end_process(self.server, signal_number)
            self.server = None

    def end_shell(self) -> None:
        if self._shell:
            end_process(self._shell)
            self._shell = None

    def close(self, signal_number: int = signal.SIGTERM) -> None:
        while self._celery:
            end_process(self._celery.pop(), signal_number)
        self.stop(signal_number)
        self.end_shell()

    def _read_json(self, process: subprocess.Popen[str]) -> Any:
        assert process.stdout
        if line := process.stdout.readline():
            return json.loads(line)
        raise self._stopped()

    def _stopped(self) -> SecmaceError:
        last = self.log.read_text(errors="replace").strip().rpartition("\n")[2]
        return SecmaceError(f"the node in {self.home} stopped: {last or 'it logged nothing'}")


def end_process(process: subprocess.Popen[str], signal_number: int = signal.SIGTERM) -> None:
    """For a process from `Node.spawn`. SIGKILL takes its children too, as a power cut would."""
    if process.poll() is None:
        (os.killpg if signal_number == signal.SIGKILL else os.kill)(process.pid, signal_number)
    try:
        process.communicate(timeout=_STOP_SECONDS)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
