"""The master process: gunicorn's arbiter over sockets that are already bound."""

import logging
import os
import signal
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from wsgiref.types import WSGIApplication

from gunicorn import arbiter, glogging
from gunicorn.app.base import BaseApplication

from operations.server.listeners import BACKLOG, Listener, TlsFile
from operations.server.scheduler_process import SchedulerProcess, leave_child
from operations.server.worker import STOP_SIGNALS, Worker
from vpki.errors import SecmaceError


class _Logger(glogging.Logger):  # type: ignore[misc]
    def setup(self, _config: Any) -> None:
        """Warnings and errors go wherever the rest of the node's do."""
        self.error_log.setLevel(logging.WARNING)
        self.error_log.propagate = True


SETTINGS = {
    "worker_class": Worker,
    "logger_class": _Logger,
    "preload_app": True,
    "control_socket_disable": True,
    "graceful_timeout": 30,
}


class _Application(BaseApplication):  # type: ignore[misc]
    def __init__(
        self,
        load: Callable[[], WSGIApplication],
        listeners: Sequence[tuple[Listener, TlsFile | None]],
        settings: dict[str, Any],
        is_stuck: Callable[[], bool],
    ) -> None:
        self.is_stuck = is_stuck
        self.load = load
        self.listeners = listeners
        self._settings = settings
        super().__init__()

    def load_config(self) -> None:
        for name, value in self._settings.items():
            self.cfg.set(name, value)


class _Master(arbiter.Arbiter):  # type: ignore[misc]
    def __init__(self, application: _Application, scheduler: SchedulerProcess | None) -> None:
        super().__init__(application)
        self.LISTENERS = [listener.socket for listener, _ in application.listeners]
        self.WORKERS: dict[int, Worker] = {}
        self._scheduler = scheduler
        self.before_stop: Callable[[], None] | None = None

    def spawn_worker(self) -> None:
        # A stop signal that reached the child before it had its own handlers would be lost.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        master = os.getpid()
        try:
            super().spawn_worker()
        finally:
            if os.getpid() != master:
                leave_child(sys.exception())
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def manage_workers(self) -> None:
        stuck = sum(worker.is_stuck for worker in list(self.WORKERS.values()))
        self._num_workers += stuck
        try:
            super().manage_workers()
        finally:
            self._num_workers -= stuck
        if self._scheduler:
            self._scheduler.keep_running()

    def handle_term(self) -> None:
        if self.before_stop:
            self.before_stop()
        super().handle_term()

    def handle_usr2(self) -> None:
        """Ignored: a second master could not take the sockets over."""


def serve(
    application: Callable[[], WSGIApplication],
    listeners: Sequence[Listener],
    *,
    workers: int,
    threads: int = 8,
    on_ready: Callable[[], None] | None = None,
    on_worker_start: Callable[[], None] | None = None,
    on_worker_stop: Callable[[], None] | None = None,
    before_stop: Callable[[], None] | None = None,
    is_stuck: Callable[[], bool] = lambda: False,
    scheduler: Callable[[], object] | Sequence[str] | None = None,
    key_passphrase: str | None = None,
) -> None:
    """Serve until SIGTERM or SIGINT, then close the listeners and return. Main thread only.

    `on_ready` runs before the first fork: connections queue, but none is answered until it returns.
    `before_stop` runs in the master at SIGTERM, while the workers go on answering.
    `is_stuck` runs in each worker, which is replaced once it says so.
    `scheduler`, a function or a command, runs in its own process, and again whenever that ends.
    """
    if workers < 1 or threads < 1 or not listeners:
        raise SecmaceError("a server needs at least one listener, one worker and one thread")
    if scheduler and not callable(scheduler):
        scheduler = partial(os.execvp, scheduler[0], list(scheduler))
    beside = (
        SchedulerProcess(scheduler, [each.socket for each in listeners])
        if callable(scheduler)
        else None
    )

    def start_worker(_worker: Worker) -> None:
        if beside:
            beside.release_pipe()
        if on_worker_start:
            on_worker_start()

    def stop_worker(_master: _Master, worker: Worker) -> None:
        if on_worker_stop and worker.pid == os.getpid():  # the master calls this hook too
            on_worker_stop()

    def ready(_master: _Master) -> None:
        if on_ready:
            on_ready()
        sys.stdout.flush()  # or each worker would print its copy of the buffer

    settings = SETTINGS | {
        "workers": workers,
        "threads": threads,
        "when_ready": ready,
        "post_worker_init": start_worker,
        "worker_exit": stop_worker,
    }
    prepared = [(listener, _prepare(listener, key_passphrase)) for listener in listeners]
    master = _Master(_Application(application, prepared, settings, is_stuck), beside)
    master.before_stop = before_stop
    _run(master, beside)


def _prepare(listener: Listener, passphrase: str | None) -> TlsFile | None:
    listener.socket.listen(BACKLOG)
    listener.socket.setblocking(False)
    if listener.tls_file is None:
        return None
    return TlsFile(listener.tls_file, listener.ask_client_certificate, passphrase)


def _run(master: _Master, scheduler: SchedulerProcess | None) -> None:
    handlers = {number: signal.getsignal(number) for number in [*master.SIGNALS, signal.SIGCHLD]}
    try:
        master.run()
    except (SystemExit, arbiter.HaltServer) as end:
        if not isinstance(end, SystemExit) or end.code:
            master.stop()
            raise SecmaceError("the server stopped because a worker could not run") from end
    finally:
        if scheduler:
            scheduler.stop()
        for number, handler in handlers.items():
            signal.signal(number, handler)
