"""The module that Django loads for `ENGINE`."""

import os
import select
import socket
from collections.abc import Callable
from functools import partial
from typing import IO, Any

from django.db import DatabaseError, InterfaceError, OperationalError
from django.db.backends.postgresql import base
from psycopg2 import Error
from psycopg2.extensions import TRANSACTION_STATUS_IDLE

from authority.storage import deadlines
from authority.storage.postgresql import hosts, server_limits

_ANSWER_SECONDS = 3  # a pool takes the login even when its server hangs


class DatabaseWrapper(base.DatabaseWrapper):
    _socket: socket.socket | None = None  # a copy of libpq's, which libpq may close at any time
    _server: dict[str, Any] | None = None  # which of several it is connected to
    _pooled_limits = ""  # what each transaction must set, behind a pool

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.execute_wrappers.append(self._execute)

    def get_new_connection(self, conn_params: dict[str, Any]) -> Any:
        faults = []
        for server in hosts.candidates(conn_params):
            state, fault = hosts.SILENT, "it is read-only"
            try:
                connection = self._connect(server)
                state = hosts.PRIMARY if self._takes_writes(connection) else hosts.STANDBY
            except (Error, OperationalError) as error:
                fault = str(error).strip().partition("\n")[0].rpartition(" failed: ")[2]
            hosts.note(server, state)
            if state == hosts.PRIMARY:
                self._server = server
                return connection
            place = server.get("host") or server["hostaddr"]
            faults.append(f"{place}:{server.get('port') or 5432}: {fault}")
        if faults:
            raise OperationalError(f"no server takes writes ({'; '.join(sorted(faults))})")
        return self._connect(conn_params)

    def _takes_writes(self, connection: Any) -> bool:
        """If not, the connection is closed."""
        writable = False
        try:
            connection.autocommit = True
            with connection.cursor() as cursor, deadlines.within(_ANSWER_SECONDS):
                self._in_time(cursor.execute, "SHOW transaction_read_only")
                writable = bool(cursor.fetchone() == ("off",))
        finally:
            if not writable:
                connection.close()
                self._drop_socket()
        return writable

    def _connect(self, conn_params: dict[str, Any]) -> Any:
        connection = super().get_new_connection(conn_params)
        self._socket = socket.socket(fileno=os.dup(connection.fileno()))
        self._idle = select.poll()
        self._idle.register(self._socket, select.POLLIN)
        return connection

    def init_connection_state(self) -> None:
        self._in_time(super().init_connection_state)
        raw = self.connection
        with raw.cursor() as cursor, self.wrap_database_errors:
            self._in_time(cursor.execute, "SELECT pg_backend_pid()")
            # A pool makes up the id that it gives at login, and passes its sessions around.
            pooled = cursor.fetchone() != (raw.info.backend_pid,)
            limits = server_limits.statements(raw.server_version, local=pooled)
            self._pooled_limits = limits if pooled else ""
            if not pooled:
                self._in_time(cursor.execute, limits)

    def _execute(self, call: Callable[..., Any], sql: Any, *arguments: Any) -> Any:
        limits, raw = self._pooled_limits, self.connection
        if limits and raw.info.transaction_status == TRANSACTION_STATUS_IDLE:
            is_named = arguments[-1]["cursor"].name is not None
            if not is_named and server_limits.SHARES_A_MESSAGE.match(str(sql)):
                sql = limits + sql  # one message is one transaction, and one round trip
            elif not raw.autocommit:
                with raw.cursor() as cursor, self.wrap_database_errors:
                    self._in_time(cursor.execute, limits)
        return self._in_time(call, sql, *arguments)

    def close_if_health_check_failed(self) -> None:
        """Django calls this before each statement and transaction.

        A server says nothing between statements unless it is closing the connection, so one that
        died while idle is found without a round trip.
        """
        outside = self.connection is not None and self.autocommit and not self.in_atomic_block
        replaced = self._server is not None and hosts.is_replaced(self._server)
        if outside and (replaced or self.connection.closed or self._idle.poll(0)):
            self.close()

    def chunked_cursor(self) -> Any:
        """Its rows stay on the server, so each fetch is a wait too, and so is closing it."""
        cursor: Any = super().chunked_cursor()
        cursor.fetchmany = partial(self._in_time, cursor.fetchmany)
        cursor.close = partial(self._in_time, cursor.close)
        return cursor

    def copy_in(self, statement: str, data: IO[bytes]) -> None:
        with self.cursor() as cursor, self.wrap_database_errors:
            self._in_time(cursor.copy_expert, statement, data, 2**20)

    def _commit(self) -> None:
        self._in_time(super()._commit)  # type: ignore[misc]

    def _rollback(self) -> None:
        self._in_time(super()._rollback)  # type: ignore[misc]

    def _close(self) -> None:
        try:
            super()._close()  # type: ignore[misc]
        finally:
            self._drop_socket()

    def _drop_socket(self) -> None:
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
        except (DatabaseError, InterfaceError, Error) as error:
            if wait.expired:
                raise OperationalError(f"it did not answer within {wait.seconds:g} s") from error
            raise
        finally:
            deadlines.end(wait)
