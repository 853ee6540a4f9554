"""A worker process: it accepts connections, bounds their number, and stops in good order."""

import logging
import mmap
import os
import resource
import signal
import socket
import sys
import time
from contextlib import suppress
from typing import Any

import gevent
from gevent.hub import Waiter
from gunicorn.workers import base

from operations.server.connection import Connection, Service, Stage
from operations.server.threads import Threads
from operations.server.waiting import wait

MAX_CONNECTIONS = 1000
# A connection has a socket and up to two spool files; the application needs some too.
DESCRIPTORS = 3 * MAX_CONNECTIONS + 1000
# At a stop, the seconds that a connection just accepted has to send its request.
LAST_CALL = 1.0
# How long a stuck worker goes on accepting, which is long enough for the master to replace it.
HANDOVER = 2.0
_RESTING = 16
STOP_SIGNALS = {signal.SIGTERM, signal.SIGINT, signal.SIGQUIT}

log = logging.getLogger(__name__)


class Worker(base.Worker):  # type: ignore[misc]
    """gevent waits on the sockets and real threads run the application. Nothing is patched."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._stuck = mmap.mmap(-1, 1)  # shared with the master

    @property
    def is_stuck(self) -> bool:
        """The master then starts another, while this one finishes what it can."""
        return bool(self._stuck[0])

    def init_signals(self) -> None:
        super().init_signals()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)

    def handle_quit(self, *_: Any) -> None:
        # Ctrl-C reaches every process of the group, and is as orderly as SIGTERM.
        self.alive = False

    def run(self) -> None:
        _allow_descriptors()
        # Each step of a handshake must win the interpreter back from a busy application thread.
        sys.setswitchinterval(0.001)
        gevent.reinit()
        self._connections: dict[Connection, gevent.Greenlet] = {}
        self._resting: list[Waiter] = []
        self._threads = Threads(self.cfg.threads)
        acceptors = [
            gevent.spawn(
                self._accept,
                Service(
                    listener,
                    listener.socket.getsockname(),
                    tls,
                    self.wsgi,
                    self._threads,
                ),
            )
            for listener, tls in self.app.listeners
        ]
        while self.alive and os.getppid() == self.ppid and all(acceptors):
            self.notify()
            if not self.is_stuck and (self._threads.stuck or self.app.is_stuck()):
                log.error("A call has not returned, so this worker is being replaced")
                self._stuck[0] = 1
                gevent.spawn_later(HANDOVER, self.handle_quit)
            wait(self.PIPE[0], False, 0.25)  # a signal writes to this pipe
            with suppress(BlockingIOError):
                os.read(self.PIPE[0], 4096)
        gevent.killall(acceptors)
        for listening in self.sockets:
            listening.close()
        self._drain()

    def _accept(self, service: Service) -> None:
        listening = service.listener.socket
        while True:
            wait(listening.fileno(), False, None)
            batch = 1
            if self.cfg.workers > 1 and self._threads.busy:
                # Every worker was woken. Let one that has nothing to do take the connection.
                gevent.sleep(0.001)
                batch = 2
            for _ in range(batch):
                self._accept_one(service)

    def _accept_one(self, service: Service) -> None:
        if len(self._connections) >= MAX_CONNECTIONS and not self._drop_slowest():
            gevent.sleep(0.01)
            return
        try:
            raw, peer = service.listener.socket.accept()
        except (BlockingIOError, ConnectionError):
            return
        except OSError as error:
            log.error("Cannot accept a connection: %s", error.strerror)
            self._drop_slowest()
            gevent.sleep(0.1)
            return
        if self._resting:
            gevent.get_hub().loop.run_callback(self._resting.pop().switch, (service, raw, peer))
        else:
            gevent.spawn(self._keep_handling, service, raw, peer)

    def _keep_handling(self, *accepted: Any) -> None:
        """A new greenlet maps a stack of its own, so a few stay for the next connections."""
        self._handle(*accepted)
        while len(self._resting) < _RESTING:
            self._resting.append(waiter := Waiter())
            try:
                accepted = waiter.get()
            finally:
                if waiter in self._resting:  # it was killed just as its connection ended
                    self._resting.remove(waiter)
            self._handle(*accepted)

    def _handle(self, service: Service, raw: socket.socket, peer: tuple[str, int]) -> None:
        # Nothing may escape: gevent would print this call's arguments, the address among them.
        try:
            with raw:
                connection = Connection(service, raw, peer)
                self._connections[connection] = gevent.getcurrent()
                try:
                    connection.run()
                finally:
                    del self._connections[connection]
        except OSError:
            pass
        except Exception:
            log.exception("A connection failed")

    def _drop_slowest(self) -> bool:
        """Make room at the cost of the client that has kept us waiting longest."""
        waiting = [each for each in self._connections if each.stage is not Stage.APPLICATION]
        if waiting:
            self._connections[min(waiting, key=lambda each: each.channel.deadline)].kill()
        return bool(waiting)

    def _drain(self) -> None:
        started = time.monotonic()
        gevent.sleep(0)  # connections just accepted enter the table
        while self._connections or (self._threads.busy and not self.is_stuck):
            elapsed = time.monotonic() - started
            if elapsed > self.cfg.graceful_timeout:
                return
            for connection, greenlet in list(self._connections.items()):
                connection.keep_alive = False
                if connection.stage is Stage.IDLE and elapsed > LAST_CALL:
                    greenlet.kill()
            self.notify()
            gevent.sleep(0.02)


def _allow_descriptors() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < DESCRIPTORS:
        wanted = DESCRIPTORS if hard == resource.RLIM_INFINITY else min(DESCRIPTORS, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
