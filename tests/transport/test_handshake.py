"""What the client's handshake offers, and what it demands."""

import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from cryptography.hazmat.bindings.openssl.binding import Binding
from OpenSSL import SSL, crypto

from tests.transport.pki import certify, new_authority, new_server
from vpki.errors import Unreachable
from vpki.keys import SoftwareKey
from vpki.transport import HttpsTransport

AUTHORITY = new_authority("authority")
KEY_SHARE = 51
X25519_MLKEM768, X25519 = 0x11EC, 0x1D


def pieces(data):
    """Each type of two bytes, with what stands behind its length."""
    while data:
        end = 4 + int.from_bytes(data[2:4])
        yield int.from_bytes(data[:2]), data[4:end]
        data = data[end:]


def test_the_hello_has_a_post_quantum_key_and_one_cheap_other():
    with socket.create_server(("127.0.0.1", 0)) as listening:
        url = f"https://127.0.0.1:{listening.getsockname()[1]}"
        with HttpsTransport().dialling(url, [], None), listening.accept()[0] as connection:
            hello = connection.recv(int.from_bytes(connection.recv(5)[3:]), socket.MSG_WAITALL)
    rest = hello[38:]
    for size in (1, 2, 1):  # the session, the suites, the compression
        rest = rest[size + int.from_bytes(rest[:size]) :]
    shares = dict(pieces(rest[2:]))[KEY_SHARE]
    assert [group for group, _ in pieces(shares[2:])] == [X25519_MLKEM768, X25519]


def showing(certificate, key):
    """A server's context with a true certificate, and a key that need not be the one in it."""
    shown = crypto.X509.from_cryptography(certificate)
    own = crypto.PKey.from_cryptography_key(key.private_key)
    context, lib = SSL.Context(SSL.TLS_METHOD), Binding.lib
    true_key = shown.get_pubkey()
    # OpenSSL compares the two only when they are set.
    assert lib.X509_set_pubkey(shown._x509, own._pkey)
    assert lib.SSL_CTX_use_certificate(context._context, shown._x509)
    context.use_privatekey(key.private_key)
    assert lib.X509_set_pubkey(shown._x509, true_key._pkey)
    assert shown.to_cryptography() == certificate
    return context


@pytest.mark.parametrize("identity", [None, certify("vehicle").identity])
def test_a_server_must_hold_the_key_of_its_certificate(identity):
    server = new_server(AUTHORITY)

    def answer(listening, key):
        with listening.accept()[0] as raw, suppress(SSL.Error):
            tls = SSL.Connection(showing(server.certificate, key), raw)
            tls.set_accept_state()
            tls.recv(4096)
            tls.sendall(b"HTTP/1.1 204 No Content\r\n\r\n")

    def ask(key):
        with socket.create_server(("127.0.0.1", 0)) as listening, ThreadPoolExecutor(1) as pool:
            pool.submit(answer, listening, key)
            url = f"https://127.0.0.1:{listening.getsockname()[1]}"
            issuers = [AUTHORITY.certificate]
            return HttpsTransport().request("GET", url, issuers=issuers, identity=identity)

    assert ask(server.key).status == 204
    with pytest.raises(Unreachable, match="bad signature"):
        ask(SoftwareKey.generate())
