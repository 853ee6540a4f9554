"""The module that Django loads for `ENGINE`."""

import os
import select
import socket
from collections.abc import Callable
from typing import Any

from django.db import DatabaseError, InterfaceError, OperationalError
from django.db.backends.postgresql import base

from authority.storage import deadlines


class DatabaseWrapper(base.DatabaseWrapper):
    _socket: socket.socket | None = None  # a copy of libpq's, which libpq may close at any time

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.execute_wrappers.append(self._in_time)

    def get_new_connection(self, conn_params: dict[str, Any]) -> Any:
        connection = super().get_new_connection(conn_params)
        self._socket = socket.socket(fileno=os.dup(connection.fileno()))
        self._idle = select.poll()
        self._idle.register(self._socket, select.POLLIN)
        return connection

    def close_if_health_check_failed(self) -> None:
        """Django calls this before each statement and transaction.

        A server says nothing between statements unless it is closing the connection, so one that
        died while idle is found without a round trip.
        """
        outside = self.connection is not None and self.autocommit and not self.in_atomic_block
        if outside and (self.connection.closed or self._idle.poll(0)):
            self.close()

    def _commit(self) -> None:
        self._in_time(super()._commit)  # type: ignore[misc]

    def _rollback(self) -> None:
        self._in_time(super()._rollback)  # type: ignore[misc]

    def _close(self) -> None:
        try:
            super()._close()  # type: ignore[misc]
        finally:
            if self._socket:
                self._socket.close()
                self._socket = None

    def _in_time(self, call: Callable[..., Any], *arguments: Any) -> Any:
        """The connection is cut, and the statement is never cancelled: a commit that waits for its
        standby would then succeed without it.
        """
        if self._socket is None:
            return call(*arguments)
        wait = deadlines.begin(self._socket)
        try:
            return call(*arguments)
        except (DatabaseError, InterfaceError) as error:
            if wait.expired:
                raise OperationalError(f"it did not answer within {wait.seconds:g} s") from error
            raise
        finally:
            deadlines.end(wait)
