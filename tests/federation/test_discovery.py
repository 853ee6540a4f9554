import socket
import threading
from contextlib import contextmanager, suppress

import pytest

from authority.federation import ldap
from obu import Obu
from tests.federation.slapd import BASE
from vpki.directory import DIRECTORY_LIFETIME, Envelope
from vpki.directory.ldap import Address, fetch_directory
from vpki.directory.root import Root
from vpki.errors import BadAnswer, Code, Refusal, Unreachable
from vpki.keys import jws
from vpki.period import Period
from vpki.x509.certificates import to_der

DIRECTORY = f"cn=directory,{BASE}"


def unit(world, url, root=None):
    return Obu.create(None, root or world.root_der, f"{url}/{BASE}", transport=world.transport)


def replace_directory(slapd, token):
    name = "secmaceSignedDirectory"
    slapd.modify(f"dn: {DIRECTORY}\nchangetype: modify\nreplace: {name}\n{name}: {token}\n")


@pytest.mark.parametrize("scheme", ["url", "tls_url"])
def test_a_vehicle_finds_its_authorities_through_ldap_alone(slapd, world, scheme):
    ldap.publish(world.now)
    obu = unit(world, getattr(slapd, scheme))
    obu.enrol(world.register()[1], domain="north")
    assert len(obu.fetch(Period(world.now, world.now + 600), domain="south")) == 10
    assert "/v1/directory" not in {request[2] for request in world.transport.requests}


def test_a_stale_directory_is_refused(slapd, world):
    ldap.publish(world.now)
    world.wait(DIRECTORY_LIFETIME + 60)
    with pytest.raises(Refusal) as refused:
        unit(world, slapd.url).directory()
    assert refused.value.code == Code.STALE


def test_an_altered_directory_is_refused(slapd, world):
    ldap.publish(world.now)
    token = slapd.search()[DIRECTORY]["secmaceSignedDirectory"][0].decode()
    envelope, host = jws.read(token, Envelope).unverified, world.authority("ltca-north")
    fewer = Envelope(
        iss=envelope.iss, issued=world.now, expires=envelope.expires, entries=(host.entry.jws,)
    )
    altered = host.sign(fewer, world.now).rpartition(".")[0] + "." + token.rpartition(".")[2]
    replace_directory(slapd, altered)
    with pytest.raises(Refusal) as refused:
        unit(world, slapd.url).directory()
    assert refused.value.code == Code.BAD_SIGNATURE


def test_a_directory_under_another_root_is_refused(slapd, world):
    ldap.publish(world.now)
    other = to_der(Root.create(world.folder / "other", "other", world.now).certificate)
    with pytest.raises(Refusal) as refused:
        unit(world, slapd.url, other).directory()
    assert refused.value.code == Code.UNTRUSTED


def test_a_vehicle_that_knows_the_authorities_asks_them_while_ldap_is_down(slapd, world):
    ldap.publish(world.now)
    obu = unit(world, slapd.url)
    obu.directory()
    slapd.stop()
    world.wait(DIRECTORY_LIFETIME + 60)
    assert len(obu.directory().entries) == 5
    assert world.transport.requests[-1][2] == "/v1/directory"


def test_a_server_with_no_directory_says_so(slapd):
    with pytest.raises(BadAnswer, match="has been published"):
        fetch_directory(f"{slapd.url}/{BASE}")


@contextmanager
def answering(pieces):
    """A server that sends `pieces`, whatever it is asked, and then stays silent."""
    with socket.create_server(("127.0.0.1", 0)) as listener:

        def serve():
            with listener.accept()[0] as connection, suppress(OSError):
                connection.recv(4096)
                for piece in pieces:
                    connection.sendall(piece)
                while connection.recv(4096):
                    pass

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield f"ldap://127.0.0.1:{listener.getsockname()[1]}/{BASE}"
        thread.join(30)
        assert not thread.is_alive(), "the client left its connection open"


@pytest.mark.parametrize(
    "answer",
    [b"", b"HTTP/1.1 400 Bad Request\r\n\r\n" * 9, b"\x30\x03\x02\x01\x01", b"\x30\x02\xff\xff"],
)
def test_a_server_that_is_silent_or_not_ldap_gives_a_plain_error(answer):
    with answering([answer]) as url, pytest.raises((BadAnswer, Unreachable), match=r"127\.0\.0\.1"):
        fetch_directory(url, timeout=0.5)


def test_an_endless_answer_is_cut_off():
    pieces = [b"\x30\x84\x7f\xff\xff\xff", *[bytes(2**20)] * 16]
    with answering(pieces) as url, pytest.raises(BadAnswer, match="larger than the limit"):
        fetch_directory(url, timeout=60)


def test_an_address_has_one_form():
    address = Address.parse(" LDAP://Directory.test/ou=road%20side,dc=example ")
    assert address.base == "ou=road side,dc=example"
    assert str(address) == "ldap://directory.test:389/ou=road%20side,dc=example"


@pytest.mark.parametrize(
    "url",
    ["ldap://a.test", "ldap:///dc=a", "ldap://a.test/nonsense", "ldap://a.test/dc=a?cn?sub",
     "ldap://a.test:99999/dc=a", "ldap://me:hush@a.test/dc=a"],
)  # fmt: skip
def test_a_wrong_address_is_refused_before_any_request(url):
    with pytest.raises(Refusal, match="not an LDAP address") as refused:
        Address.parse(url)
    assert "hush" not in str(refused.value)
