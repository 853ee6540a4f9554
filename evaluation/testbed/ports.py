"""Ports on loopback that stay ours while a server is down."""

import socket
from typing import Self

from vpki.errors import SecmaceError

LOOPBACK = "127.0.0.1"


class Ports:
    """A socket that is bound but not listening keeps others from being handed its port.

    A server that sets SO_REUSEADDR can still listen there, and connections are refused until then.
    """

    def __init__(self) -> None:
        self._held: list[socket.socket] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def reserve(self, port: int = 0) -> int:
        held = socket.socket()
        self._held.append(held)
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            held.bind((LOOPBACK, port))
        except (OSError, OverflowError) as error:
            self._held.pop().close()
            raise SecmaceError(f"cannot use port {port}: {error.args[-1]}") from error
        return int(held.getsockname()[1])

    def release(self) -> None:
        while self._held:
            self._held.pop().close()
