"""The ports that a node listens on, and their TLS settings."""

import logging
import socket as sockets
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from wsgiref.types import WSGIEnvironment

from cryptography import x509
from OpenSSL import SSL

from vpki.encoding.files import read_file
from vpki.errors import SecmaceError
from vpki.keys import SoftwareKey
from vpki.transport.tls import new_context

BACKLOG = 2048
METRICS = "metrics"

Reply = tuple[int, str, bytes]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Listener:
    name: str
    socket: sockets.socket
    tls_file: Path | None  # one PEM with the key and the chain, leaf first; None for plain HTTP
    ask_client_certificate: bool = False
    # May answer a request, with a status, a media type and a body, before it takes a thread.
    # It runs in the event loop, so it must never wait.
    screen: Callable[[WSGIEnvironment], Reply | None] | None = None
    # Answers, in the same way, a request whose deadline has passed. By default that gets 503.
    fallback: Callable[[WSGIEnvironment], Reply] | None = None
    # Requests for paths that begin so have threads of their own, which no other can use up.
    reserved_paths: tuple[str, ...] = ()

    @property
    def is_console(self) -> bool:
        return self.name == "console"

    @property
    def is_for_operators(self) -> bool:
        return self.is_console or self.name == METRICS

    @property
    def pool(self) -> str:
        """Listeners with the same pool share their threads.

        A flood must not hide the console. An ETSI request waits for its EA, which may be on this
        very node, or hang.
        """
        if self.is_for_operators:
            return "operators"
        return "stations" if self.name.partition("/")[0].endswith("-etsi") else "authorities"


def bind(host: str, port: int) -> sockets.socket:
    """A listening socket. Port 0 picks a free one."""
    if not 0 <= port <= 65535:
        raise SecmaceError(f"cannot listen on port {port}: ports go from 0 to 65535")
    try:
        found = sockets.getaddrinfo(
            host.strip("[]") or None, port, type=sockets.SOCK_STREAM, flags=sockets.AI_PASSIVE
        )
        # IPv4 where a name has both: every client of "localhost" tries it.
        family, *_, address = min(found, key=lambda entry: entry[0] != sockets.AF_INET)
        bound = sockets.create_server(
            address, family=family, backlog=BACKLOG, dualstack_ipv6=address[0] == "::"
        )
        if hasattr(sockets, "TCP_DEFER_ACCEPT"):  # so a worker wakes only once there is a hello
            bound.setsockopt(sockets.IPPROTO_TCP, sockets.TCP_DEFER_ACCEPT, 1)
        return bound
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise SecmaceError(f"cannot listen on {host}:{port}: {cause}") from error


class TlsFile:
    """A listener's TLS context, read again whenever its file changes."""

    def __init__(self, path: Path, ask_client_certificate: bool, passphrase: str | None) -> None:
        self._path = path
        self._ask_client_certificate = ask_client_certificate
        self._passphrase = passphrase
        self._version = self._look()
        self._context = self._load()

    def context(self) -> SSL.Context:
        version = self._look()
        if version != self._version:
            self._version = version
            try:
                self._context = self._load()
            except SecmaceError as error:
                log.error("Keeping the previous TLS certificate: %s", error)
        return self._context

    def _look(self) -> tuple[int, ...]:
        try:
            status = self._path.stat()
        except OSError:
            return ()
        return status.st_ino, status.st_ctime_ns, status.st_size

    def _load(self) -> SSL.Context:
        pem = read_file(self._path)
        context = new_context()
        try:
            leaf, *chain = x509.load_pem_x509_certificates(pem)
            context.use_certificate(leaf)
            for certificate in chain:
                context.add_extra_chain_cert(certificate)
            context.use_privatekey(SoftwareKey.from_pem(pem, self._passphrase).private_key)
            context.check_privatekey()
        except SecmaceError as error:
            raise SecmaceError(f"{self._path}: {error}") from error
        except (ValueError, SSL.Error) as error:
            raise SecmaceError(
                f"{self._path} does not hold a key followed by its certificate"
            ) from error
        if self._ask_client_certificate:
            # The handshake proves the key. Whose it is, the application decides.
            context.set_verify(SSL.VERIFY_PEER, lambda *_: True)
        return context
