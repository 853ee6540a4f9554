"""TLS as both sides speak it: the server's certificate, the settings and the connection."""

import ipaddress
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from typing import TypeVar

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.bindings.openssl.binding import Binding
from cryptography.hazmat.primitives import hashes
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID
from OpenSSL import SSL

from vpki.errors import Code, Refusal, SecmaceError
from vpki.keys import PublicKey, Signer, SoftwareKey, as_private_key

SERVER_CERTIFICATE_LIFETIME = 30 * 24 * 3600
BACKDATING = 300
RECORD_BYTES = 16 * 1024
# Or each handshake looks for the issuers of its own certificate. pyOpenSSL has no name for it.
_MODE_NO_AUTO_CHAIN = 0x8
# SHA-256 first, which processors do in hardware.
_SUITES = b"TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256"
# A client sends a key for each group with a star: post-quantum, and one for older proxies.
_GROUPS = b"*X25519MLKEM768:*X25519:P-256:P-384"

T = TypeVar("T")
# Returns once the descriptor can be written (True) or read (False), or the seconds have passed.
Wait = Callable[[int, bool, float], None]


def host_name(host: str) -> x509.DNSName | x509.IPAddress:
    """`host` in the one form in which certificates carry and compare it."""
    with suppress(ValueError):
        return x509.IPAddress(ipaddress.ip_address(host.strip("[]")))
    with suppress(UnicodeError):
        name = host.removesuffix(".").encode("idna").decode().lower()
        if name.replace(".", "").replace("-", "").replace("_", "").isalnum():
            return x509.DNSName(name)
    raise SecmaceError(f"{host!r} is neither a host name nor an IP address")


def issue_server_certificate(
    key: PublicKey,
    host: str,
    issuer: x509.Certificate,
    signer: Signer,
    now: int,
    *,
    other_hosts: Sequence[str] = (),
) -> x509.Certificate:
    names = list(dict.fromkeys(map(host_name, [host, *other_hosts])))
    start = max(datetime.fromtimestamp(now - BACKDATING, UTC), issuer.not_valid_before_utc)
    end = min(
        datetime.fromtimestamp(now + SERVER_CERTIFICATE_LIFETIME - 1, UTC),
        issuer.not_valid_after_utc,
    )
    if end.timestamp() < now or end < start:
        raise Refusal(Code.EXPIRED, "the authority's certificate is not in date")
    if signer.public_key != issuer.public_key():
        raise SecmaceError("the signing key does not belong to the authority's certificate")
    try:
        key_id = issuer.extensions.get_extension_for_class(x509.SubjectKeyIdentifier).value
    except x509.ExtensionNotFound:
        key_id = x509.SubjectKeyIdentifier.from_public_key(signer.public_key)
    signing_only = x509.KeyUsage(True, *[False] * 8)
    return (
        x509.CertificateBuilder()
        .subject_name(x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "SECMACE TLS server")]))
        .issuer_name(issuer.subject)
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(start)
        .not_valid_after(end)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(signing_only, critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_subject_key_identifier(key_id), critical=False
        )
        .sign(as_private_key(signer), hashes.SHA256())
    )


def self_signed(name: str, key: SoftwareKey, now: int) -> x509.Certificate:
    """For a handshake in which the certificate is to prove nothing."""
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    start, end = (datetime.fromtimestamp(t, UTC) for t in (now, now + 3650 * 24 * 3600))
    serial = x509.random_serial_number()
    builder = x509.CertificateBuilder(subject, subject, key.public_key, serial, start, end)
    return builder.sign(key.private_key, hashes.SHA256())


def verify_server_certificate(
    leaf: x509.Certificate, host: str, issuers: Sequence[x509.Certificate], now: int
) -> None:
    """Refuse `leaf` unless one of `issuers` itself made it for a server at `host`."""
    # The dates first: by a wrong clock, the caller finds none of the right issuers in date.
    start, end = leaf.not_valid_before_utc, leaf.not_valid_after_utc
    if not start.timestamp() <= now <= end.timestamp():
        raise Refusal(
            Code.CLOCK_SKEW,
            f"the clock here says {datetime.fromtimestamp(now, UTC):%F %T} UTC, and the TLS "
            f"certificate of {host} is valid from {start:%F %T} to {end:%F %T}; "
            "check the clock, and if it is right, the certificate is out of date",
        )
    if not issuers:
        detail = f"by the clock here, the authority at {host} has no certificate in date"
        raise Refusal(Code.CLOCK_SKEW, detail)
    _verify_origin(leaf, host, tuple(issuers))


def untrusted(host: str, fault: str) -> Refusal:
    return Refusal(Code.UNTRUSTED, f"the TLS certificate of {host} {fault}")


@lru_cache(maxsize=256)
def _verify_origin(
    leaf: x509.Certificate, host: str, issuers: tuple[x509.Certificate, ...]
) -> None:
    for issuer in issuers:
        with suppress(ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
            leaf.verify_directly_issued_by(issuer)
            break
    else:
        raise untrusted(host, "was not issued by the expected authority")
    try:
        usages = leaf.extensions.get_extension_for_class(x509.ExtendedKeyUsage).value
        names = leaf.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        raise untrusted(host, "is not a server certificate") from None
    if ExtendedKeyUsageOID.SERVER_AUTH not in usages:
        raise untrusted(host, "is not a server certificate")
    if host_name(host) not in names:
        raise untrusted(host, "is for another host")


def new_context() -> SSL.Context:
    """TLS 1.3 without resumption, which would link one connection to the next."""
    context = SSL.Context(SSL.TLS_METHOD)
    context.set_min_proto_version(SSL.TLS1_3_VERSION)
    context.set_options(SSL.OP_NO_TICKET)
    context.set_session_cache_mode(SSL.SESS_CACHE_OFF)
    context.set_mode(_MODE_NO_AUTO_CHAIN)
    context.set_tls13_ciphersuites(_SUITES)
    return context


def offer_quick_groups(context: SSL.Context) -> None:
    """By default a client also makes a P-384 key, which takes a fifth of the handshake.

    pyOpenSSL has no method for this. Where it cannot be done, the default is only slower.
    """
    with suppress(AttributeError):
        if not Binding.lib.SSL_CTX_set1_curves_list(context._context, _GROUPS):
            Binding.lib.ERR_clear_error()


class Channel:
    """A connection on which everything ends by `deadline`, a time on the monotonic clock.

    It is plain until `start_tls`. Every failure of the network or of TLS is an `OSError`.
    """

    def __init__(self, raw: socket.socket, wait: Wait, deadline: float) -> None:
        raw.setblocking(False)
        raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.deadline = deadline
        self._raw = raw
        self._wait = wait
        self._tls: SSL.Connection | None = None
        self._has_waited = self._gathers = False

    def gather(self, on: bool = True) -> None:
        """What is sent from now on leaves together, once this side waits or finishes.

        That spares a packet, and the peer one waking. Only Linux can.
        """
        if hasattr(socket, "TCP_CORK") and on != self._gathers:
            self._raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, on)
            self._gathers = on

    def start_tls(self, connection: SSL.Connection, *, wait: bool = True) -> None:
        """Without `wait`, it stops where the peer has yet to reply, and can be called again."""

        def begin() -> None:
            with suppress(SSL.WantReadError):
                connection.do_handshake()

        self._tls = connection
        self._attempt(connection.do_handshake if wait else begin)

    def recv(self) -> bytes:
        # Waiting between two reads lets other connections run, however fast this peer sends.
        if not (self._has_waited or (self._tls and self._tls.pending())):
            self._pause(writing=False)
        try:
            return self._attempt(lambda: (self._tls or self._raw).recv(RECORD_BYTES))
        except _Closed:
            return b""
        finally:
            self._has_waited = False

    def send(self, data: bytes) -> None:
        """Send all of `data`."""
        rest = memoryview(data)
        while rest:
            rest = rest[self._send_some(rest) :]

    def finish(self) -> None:
        """Say that nothing more will be sent. What `recv` gives after this is not decrypted."""
        tls, self._tls = self._tls, None
        with suppress(OSError, SSL.Error):
            if tls:
                tls.shutdown()
            self._raw.shutdown(socket.SHUT_WR)

    def _send_some(self, data: memoryview) -> int:
        return self._attempt(lambda: (self._tls or self._raw).send(data), writing=True)

    def _attempt(self, operation: Callable[[], T], *, writing: bool = False) -> T:
        while True:
            try:
                return operation()
            except BlockingIOError:
                self._pause(writing)
            except (SSL.WantReadError, SSL.WantWriteError) as error:
                self._pause(isinstance(error, SSL.WantWriteError))
            except SSL.ZeroReturnError:
                raise _Closed("the peer closed the connection") from None
            except SSL.SysCallError as error:
                raise ConnectionError(f"the connection broke ({error.args[-1]})") from error
            except SSL.Error as error:
                reasons = "; ".join(entry[-1] for entry in error.args[0])
                raise ConnectionError(f"TLS failed ({reasons})") from error

    def _pause(self, writing: bool) -> None:
        remaining = self.deadline - time.monotonic()
        if remaining <= 0:
            raise TimeoutError("timed out")
        if self._gathers:  # setting it again sends what is held back
            self._raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._wait(self._raw.fileno(), writing, remaining)
        self._has_waited = True


class _Closed(ConnectionError):
    """The peer ended TLS in good order."""
