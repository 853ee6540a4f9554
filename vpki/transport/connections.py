"""A client's connection: finding the server, and a handshake in which it proves who it is."""

import socket
import threading
import time
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from cryptography import x509
from OpenSSL import SSL, crypto

from vpki.errors import SecmaceError
from vpki.keys import SoftwareKey
from vpki.transport.pace import PacedChannel
from vpki.transport.proxies import Proxy
from vpki.transport.targets import Target as Target
from vpki.transport.tls import (
    new_context,
    offer_quick_groups,
    untrusted,
    verify_server_certificate,
)


@dataclass(frozen=True)
class ClientIdentity:
    certificate: bytes  # DER
    key: SoftwareKey

    @cached_property
    def _context(self) -> SSL.Context:
        """Kept, since OpenSSL takes as long to load the pair as to verify three signatures."""
        context = _client_context()
        context.set_verify(SSL.VERIFY_PEER, _check_at_once)
        try:
            context.use_certificate(x509.load_der_x509_certificate(self.certificate))
            context.use_privatekey(self.key.private_key)
        except (ValueError, SSL.Error) as error:
            raise SecmaceError("the client certificate is damaged or is for another key") from error
        return context


class Connection:
    """Connects and says hello at once. The server works on its reply until `open` is called."""

    def __init__(
        self,
        target: Target,
        issuers: Sequence[x509.Certificate] | None,
        identity: ClientIdentity | None,
        deadline: float,
        proxy: Proxy | None = None,
    ) -> None:
        if identity and issuers is None:
            raise SecmaceError("a client certificate is never shown to an unverified server")
        if not target.secure and issuers is not None:
            raise SecmaceError(f"http://{target} is not an https URL, and so proves nothing")
        self._expected = _Expected(target.host, issuers)
        self._tls: SSL.Connection | None = None
        self._raw = _connect(proxy.address if proxy else target, deadline)
        try:
            self._channel = PacedChannel(self._raw, deadline)
            if proxy and not proxy.forwards(target):
                proxy.tunnel(self._channel, target)
            self.made = time.monotonic()
            if target.secure:
                self._say_hello(target, identity)
        except BaseException:
            self.close()
            raise

    def _say_hello(self, target: Target, identity: ClientIdentity | None) -> None:
        self._tls = SSL.Connection(identity._context if identity else _ANONYMOUS, self._raw)
        self._tls.set_app_data(self._expected)
        if not target.is_address:
            self._tls.set_tlsext_host_name(target.host.encode())
        self._tls.set_connect_state()
        self._channel.start_tls(self._tls, wait=False)

    def open(self, deadline: float) -> PacedChannel:
        self._channel.deadline = deadline
        if self._tls:
            self._channel.gather()  # the end of the handshake, and the request
            self._channel.start_tls(self._tls)
            self._expected.check(self._tls.get_peer_certificate())
        return self._channel

    def close(self) -> None:
        self._raw.close()


def _resolve(target: Target, deadline: float) -> Sequence[Any]:
    if target.is_address:
        family = socket.AF_INET6 if ":" in target.host else socket.AF_INET
        return [(family, socket.SOCK_STREAM, 0, "", (target.host, target.port))]
    found: Future[Sequence[Any]] = Future()

    def look_up() -> None:
        try:
            found.set_result(socket.getaddrinfo(target.host, target.port, type=socket.SOCK_STREAM))
        except OSError as error:
            found.set_exception(error)

    # The system's resolver takes no deadline.
    threading.Thread(target=look_up, daemon=True).start()
    return found.result(deadline - time.monotonic())


def _connect(target: Target, deadline: float) -> socket.socket:
    addresses = _resolve(target, deadline)
    failure = OSError("it has no address")
    for tried, (family, kind, protocol, _, address) in enumerate(addresses):
        raw = None
        try:
            raw = socket.socket(family, kind, protocol)
            # An address that stays silent leaves time for the others.
            raw.settimeout(max((deadline - time.monotonic()) / (len(addresses) - tried), 0.001))
            raw.connect(address)
        except OSError as error:
            failure = error
            if raw:
                raw.close()
        else:
            return raw
    raise failure


@dataclass
class _Expected:
    host: str
    issuers: Sequence[x509.Certificate] | None
    verified: bool = False

    def check(self, leaf: crypto.X509 | None) -> None:
        if self.issuers is None or self.verified:
            return
        if leaf is None:
            raise untrusted(self.host, "was not shown")
        try:
            certificate = _load(crypto.dump_certificate(crypto.FILETYPE_ASN1, leaf))
            verify_server_certificate(certificate, self.host, self.issuers, int(time.time()))
        except (ValueError, x509.InvalidVersion, x509.DuplicateExtension) as error:
            raise untrusted(self.host, "is malformed") from error
        self.verified = True


def _check_at_once(
    connection: SSL.Connection, certificate: crypto.X509, _: int, depth: int, __: int
) -> bool:
    """Raising here ends the handshake before the client's own certificate is sent."""
    if depth == 0:
        connection.get_app_data().check(certificate)
    return True


def _client_context() -> SSL.Context:
    context = new_context()
    offer_quick_groups(context)
    return context


_load = lru_cache(maxsize=64)(x509.load_der_x509_certificate)
_ANONYMOUS = _client_context()
# The handshake still proves the server's key, and `Line.open` judges its certificate. This only
# cuts short OpenSSL's own look at the chain, whose verdict would not be used.
_ANONYMOUS.set_verify(SSL.VERIFY_NONE, lambda *_: False)


Line = Connection  # its released name
