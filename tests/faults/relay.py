"""A TCP relay whose open connections can go silent for good, as behind a firewall that forgets."""

import select
import socket
import threading
from contextlib import suppress


class Relay:
    def __init__(self, port):
        self._target, self._listener = port, socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.silent = False  # while it is, new connections are silent too
        self._other, self._all, self._stop = {}, [], threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        for each in (self._listener, *self._all):
            each.close()

    def _run(self):
        while not self._stop.is_set():
            if self.silent:
                self._other.clear()
            for ready in select.select([self._listener, *self._other], [], [], 0.1)[0]:
                with suppress(OSError, KeyError):
                    self._accept() if ready is self._listener else self._pass_on(ready)

    def _accept(self):
        near, far = (
            self._listener.accept()[0],
            socket.create_connection(("127.0.0.1", self._target)),
        )
        self._all += near, far
        self._other |= {near: far, far: near}

    def _pass_on(self, ready):
        other, data = self._other[ready], b""
        with suppress(OSError):
            data = ready.recv(65536)
        if data:
            other.sendall(data)
        else:
            for each in (ready, other):
                del self._other[each]
                each.close()
