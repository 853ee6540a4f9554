"""The directory on an LDAP server. The server only carries it: `read_directory` judges it."""

import ipaddress
import ssl
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from vpki.directory.envelope import Envelope
from vpki.errors import BadAnswer, Code, Refusal, SecmaceError, Unreachable, printable

with warnings.catch_warnings():  # it imports names that pyasn1 has since changed, and still has
    warnings.simplefilter("ignore", DeprecationWarning)
    import ldap3
    from ldap3.core.exceptions import LDAPException, LDAPOperationResult
    from ldap3.utils.dn import parse_dn

DIRECTORY_RDN = "cn=directory"
SIGNED_DIRECTORY = "secmaceSignedDirectory"
TIMEOUT = 10
_PORTS = {"ldap": 389, "ldaps": 636}
_NO_SUCH_OBJECT = 32
_BUSY = (51, 52)


@dataclass(frozen=True, slots=True)
class Address:
    scheme: str
    host: str
    port: int
    base: str

    @classmethod
    def parse(cls, url: str, base: str = "") -> "Address":
        """An LDAP URL (RFC 4516) with no search in it. `base` takes the place of its DN."""
        with suppress(ValueError, LDAPException):
            parts = urlsplit(url.strip())
            base = base.strip() or unquote(parts.path[1:], errors="strict")
            plain = not (parts.query or parts.fragment or "@" in parts.netloc or parts.port == 0)
            if parts.scheme in _PORTS and parts.hostname and plain and parse_dn(base, strip=True):
                host = parts.hostname.encode("idna").decode()
                return cls(parts.scheme, host, parts.port or _PORTS[parts.scheme], base)
        shown = url.rpartition("@")[2][:100]  # without any password
        raise Refusal(
            Code.MALFORMED,
            f"{shown!r} is not an LDAP address with a base DN, such as ldap://host/dc=example,dc=org",
        )

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port}/{quote(self.base, safe='=,')}"

    @property
    def is_local(self) -> bool:
        with suppress(ValueError):
            return ipaddress.ip_address(self.host).is_loopback
        return self.host == "localhost"


def fetch_directory(url: str, timeout: float = TIMEOUT) -> bytes:
    """Unverified. The bind is anonymous, and every vehicle makes the same search."""
    address = Address.parse(url)
    # As over HTTPS, the signature counts and the server's certificate does not.
    anyone = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    anyone.check_hostname, anyone.verify_mode = False, ssl.CERT_NONE
    with connect(address, anyone, timeout=timeout, limit=Envelope.LIMIT + 65536) as connection:
        entry = f"{DIRECTORY_RDN},{address.base}"
        connection.search(entry, "(objectClass=*)", ldap3.BASE, attributes=[SIGNED_DIRECTORY])
        for found in connection.response or ():
            for value in found.get("raw_attributes", {}).get(SIGNED_DIRECTORY) or ():
                return bytes(value)
    raise BadAnswer(f"{address} shows no directory to an anonymous reader")


@contextmanager
def connect(
    address: Address,
    tls: ssl.SSLContext,
    login: tuple[str, str] | None = None,
    *,
    timeout: float,
    limit: int,
) -> Iterator[Any]:
    """A bound connection that reads at most `limit` bytes, for at most `timeout` seconds."""
    deadline = time.monotonic() + timeout
    user, password = login or (None, None)
    connection: Any = None
    try:
        server = ldap3.Server(
            address.host,
            address.port,
            use_ssl=address.scheme == "ldaps",
            tls=_Tls(tls, address.host),
            get_info=ldap3.NONE,
            connect_timeout=timeout,
        )
        connection = ldap3.Connection(
            server,
            user,
            password,
            auto_referrals=False,  # a server must not send us, or a password, to another
            check_names=False,
            raise_exceptions=True,
            receive_timeout=max(1, int(timeout)),
        )
        connection.open()
        if login and address.scheme == "ldap" and not address.is_local:
            _start_tls(connection, address)
        connection.socket = _Bounded(connection.socket, deadline, limit)
        connection.bind()
        yield connection
    except LDAPOperationResult as error:
        text = f"{error.description} {error.message or ''}".strip()[:200]
        cause = printable(text)
        if error.result == _NO_SUCH_OBJECT:
            cause += "; check the base DN, and that the directory has been published"
        kind = Unreachable if error.result in _BUSY else BadAnswer
        raise kind(f"{address} refused: {cause}") from error
    except (LDAPException, OSError) as error:
        raise Unreachable(f"cannot reach {address}: {str(error)[:200]}") from error
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        # The library's decoder lets these out when it is given bytes that are not LDAP.
        raise BadAnswer(f"the answer of {address} is not LDAP") from error
    finally:
        if connection is not None and connection.socket:
            with suppress(LDAPException, OSError):
                connection.unbind()
            if connection.socket:
                connection.socket.close()


def _start_tls(connection: Any, address: Address) -> None:
    with suppress(LDAPOperationResult):
        if connection.start_tls(read_server_info=False):
            return
    raise SecmaceError(f"{address} does not offer StartTLS, and a password is never sent in clear")


class _Tls(ldap3.Tls):
    """The standard library's checks in place of ldap3's own matching of host names."""

    def __init__(self, context: ssl.SSLContext, host: str) -> None:
        super().__init__()
        self._context, self._host = context, host

    def wrap_socket(self, connection: Any, do_handshake: bool = False) -> None:
        connection.socket = self._context.wrap_socket(connection.socket, server_hostname=self._host)


class _Bounded:
    """ldap3 limits each read, but would go on reading for as long as a server goes on sending."""

    def __init__(self, raw: Any, deadline: float, limit: int) -> None:
        self._raw, self._deadline, self._limit, self._read = raw, deadline, limit, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._raw, name)

    def recv(self, _size: int) -> bytes:
        self._raw.settimeout(max(self._deadline - time.monotonic(), 0.001))
        # Large pieces, because it copies all that it has at every read.
        data: bytes = self._raw.recv(1024 * 1024)
        self._read += len(data)
        if self._read > self._limit:
            raise BadAnswer(f"the LDAP answer is larger than the limit of {self._limit:,} bytes")
        if time.monotonic() > self._deadline:
            raise TimeoutError("timed out")
        return data
