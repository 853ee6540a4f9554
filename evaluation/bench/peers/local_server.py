"""A peer's HTTP server, for the length of one benchmark."""

import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from evaluation.testbed.ports import LOOPBACK
from vpki.errors import SecmaceError


@contextmanager
def local_server(command: Sequence[object], port: int, folder: Path) -> Iterator[None]:
    quiet = subprocess.DEVNULL
    with subprocess.Popen([*map(str, command)], cwd=folder, stdout=quiet, stderr=quiet) as server:
        try:
            deadline = time.monotonic() + 30
            while not _answers(port):
                if server.poll() is not None or time.monotonic() > deadline:
                    raise SecmaceError(f"{command[0]} did not start")
                time.sleep(0.05)
            yield
        finally:
            server.kill()


def _answers(port: int) -> bool:
    # A whole request, because OpenSSL's responder spins on a connection that brings none.
    try:
        with socket.create_connection((LOOPBACK, port), 5) as connection:
            connection.sendall(b"GET /x HTTP/1.0\r\n\r\n")
            connection.recv(1)
    except OSError:
        return False
    return True
