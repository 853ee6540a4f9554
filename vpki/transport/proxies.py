"""The proxy that the environment names, and asking it for a tunnel by HTTP CONNECT or SOCKS5.

A proxy that cannot be used is an error. Going round it would show the address that it is to hide.
"""

import base64
import ipaddress
import os
import re
import secrets
from contextlib import suppress
from dataclasses import dataclass, field
from urllib.parse import unquote_to_bytes, urlsplit

from vpki.errors import SecmaceError
from vpki.transport import http
from vpki.transport.targets import Target
from vpki.transport.tls import Channel, host_name

_PORTS = {"http": 80, "socks5": 1080, "socks5h": 1080}
_WITH_PORT = re.compile(r"(\[.*\]|[^:]*):([0-9]{1,5})")
# RFC 1928 and RFC 1929.
_NO_LOGIN, _PASSWORD = 0, 2
_IPV4, _NAME, _IPV6 = 1, 3, 4
_SOCKS_FAULTS = {
    2: "its rules do not allow the connection",
    3: "the network is unreachable",
    4: "the host is unreachable",
    5: "the connection was refused",
    6: "the connection timed out",
}


@dataclass(frozen=True)
class Proxy:
    variable: str
    socks: bool
    address: Target
    login: tuple[bytes, bytes] | None = field(repr=False)

    @classmethod
    def parse(cls, variable: str, url: str) -> "Proxy":
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            port = parts.port or _PORTS[parts.scheme]
            plain = parts.path in ("", "/") and "@" not in parts.query + parts.fragment
            if parts.scheme in _PORTS and parts.hostname and plain:
                user, password = (
                    unquote_to_bytes(p or "") for p in (parts.username, parts.password)
                )
                address = Target.at(parts.hostname, port)
                return cls(
                    variable, parts.scheme != "http", address, (user, password) if user else None
                )
        except (ValueError, KeyError, SecmaceError):
            pass
        # Without the value, which may hold a password.
        login = ", with any / ? # in its password percent-encoded" if "@" in url else ""
        raise SecmaceError(
            f"{variable} must be like http://host:3128 or socks5h://host:1080{login}"
        )

    def __str__(self) -> str:
        return f"the proxy {self.address} that {self.variable} names"

    @property
    def headers(self) -> dict[str, str]:
        if self.login is None:
            return {}
        return {"Proxy-Authorization": f"Basic {base64.b64encode(b':'.join(self.login)).decode()}"}

    def forwards(self, target: Target) -> bool:
        """Whether it takes the request itself, and so can answer from its cache."""
        return not (self.socks or target.secure)

    def tunnel(self, channel: Channel, target: Target) -> None:
        """The proxy looks up the name, so that the local resolver does not learn it."""
        (self._socks if self.socks else self._connect)(channel, target)

    def _connect(self, channel: Channel, target: Target) -> None:
        fields = {
            "Host": str(target),
            **self.headers,
            "X-Tor-Stream-Isolation": secrets.token_hex(16),
        }
        channel.send(http.write_head(f"CONNECT {target} HTTP/1.1", fields.items()))
        with http.Reader(channel.recv, requests=False) as reader:
            status = reader.answer().status
        if status in (401, 407):
            raise ConnectionError("the proxy wants a user name and a password that it knows")
        if status >= 300:
            raise ConnectionError(f"the proxy answered with HTTP status {status}")

    def _socks(self, channel: Channel, target: Target) -> None:
        received = b""

        def take(count: int) -> bytes:
            nonlocal received
            while len(received) < count:
                if not (more := channel.recv()):
                    raise ConnectionError("the proxy closed the connection; does it speak SOCKS5?")
                received += more
            taken, received = received[:count], received[count:]
            return taken

        channel.send(bytes([5, 2, _NO_LOGIN, _PASSWORD]))
        version, method = take(2)
        if version != 5 or method not in (_NO_LOGIN, _PASSWORD):
            raise ConnectionError("the proxy does not speak SOCKS5, or wants another kind of login")
        if method == _PASSWORD:
            # Tor takes any credentials, and never lets two share a circuit.
            user, password = self.login or (secrets.token_hex(16).encode(), b"secmace")
            channel.send(b"\1" + _counted(user) + _counted(password))
            if take(2)[1]:
                raise ConnectionError("the proxy wants a user name and a password that it knows")
        if target.is_address:
            address = ipaddress.ip_address(target.host)
            where = bytes([_IPV4 if address.version == 4 else _IPV6]) + address.packed
        else:
            where = bytes([_NAME]) + _counted(target.host.encode())
        channel.send(b"\5\1\0" + where + target.port.to_bytes(2))
        _, fault, _, kind = take(4)
        if fault:
            cause = _SOCKS_FAULTS.get(fault, f"it failed with SOCKS code {fault}")
            raise ConnectionError(f"the proxy says that {cause}")
        take(({_IPV4: 4, _IPV6: 16}.get(kind) or take(1)[0]) + 2)


def _counted(data: bytes) -> bytes:
    if len(data) > 255:
        raise SecmaceError("SOCKS5 takes names and passwords of at most 255 bytes")
    return bytes([len(data)]) + data


def _setting(*names: str) -> tuple[str, str]:
    """The first that is set, and its value. Lower case comes first, as with curl."""
    for name in names:
        for variable in (name, name.upper()):
            if value := os.environ.get(variable, "").strip():
                return variable, value
    return "", ""


def proxy_for(target: Target) -> Proxy | None:
    variable, url = _setting("https_proxy" if target.secure else "http_proxy", "all_proxy")
    if not url:
        return None
    exceptions = _setting("no_proxy")[1].replace(",", " ").split()
    return None if any(_excepts(e, target) for e in exceptions) else Proxy.parse(variable, url)


def _excepts(entry: str, target: Target) -> bool:
    """`entry` is `*`, a name with all below it, an address or a network, perhaps with a port."""
    if with_port := _WITH_PORT.fullmatch(entry):
        if int(with_port[2]) != target.port:
            return False
        entry = with_port[1]
    if entry == "*":
        return True
    with suppress(ValueError, SecmaceError):
        if target.is_address:
            network = ipaddress.ip_network(entry.strip("[]"), strict=False)
            return ipaddress.ip_address(target.host) in network
        return f".{target.host}".endswith(f".{host_name(entry.lstrip('*.')).value}")
    return False


def go_direct(host: str) -> None:
    """Keep this process and its children from reaching `host` through the shell's proxy."""
    exceptions = _setting("no_proxy")[1]
    if _setting("https_proxy", "http_proxy", "all_proxy")[1] and host not in exceptions.split(","):
        os.environ["no_proxy"] = f"{exceptions},{host}".lstrip(",")
