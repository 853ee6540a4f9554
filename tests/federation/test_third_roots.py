import pytest
from django.core.management import CommandError

from tests.revocation.probes import refused, secmace
from vpki.directory import Envelope, read_directory
from vpki.directory.entries import Entry, ListedKey
from vpki.directory.root import Root
from vpki.encoding.pem import read_der
from vpki.keys import SoftwareKey, jws, key_id
from vpki.x509.certificates import key_of, make_csr
from vpki.x509.identity import Role, Subject


def other_root(world, folder):
    return Root.create(world.folder / folder, "partner", world.now)


def vouch(world, root, other):
    pem = root.cross_certify((other.folder / "root.pem").read_bytes(), world.now)
    return read_der(pem, "it", "CERTIFICATE")


def install(world, der):
    (world.folder / "cross.der").write_bytes(der)
    secmace("install", world.folder / "cross.der")


def an_ra(world, root, name):
    key = SoftwareKey.generate()
    subject = Subject(name, Role.RA, "far", key_id(key.public_key))
    der = read_der(
        root.certify(make_csr(key, subject.to_name()), world.now)[1], "it", "CERTIFICATE"
    )
    entry = Entry(url=world.url(name), keys=(ListedKey(der),), expires=world.now + 600)
    return subject.authority_id(key_of(root.certificate)), key, jws.sign(entry, key)


def test_a_partner_cannot_bring_in_a_third_root(empty_world):
    world = empty_world
    world.add_domain("north")
    second, third = other_root(world, "second"), other_root(world, "third")
    install(world, vouch(world, world.root, second))
    onward = vouch(world, second, third)
    with pytest.raises(CommandError, match="was not issued by root"):
        install(world, onward)

    ras = an_ra(world, second, "ra-second"), an_ra(world, third, "ra-third")

    def directory_of(iss, key, _):
        entries, times = (
            tuple(ra[2] for ra in ras),
            {"issued": world.now, "expires": world.now + 60},
        )
        envelope = Envelope(iss=iss, entries=entries, cross_certificates=(onward,), **times)
        return read_directory(jws.sign(envelope, key), world.directory.trust, world.now, 30)[0]

    assert [entry.name for entry in directory_of(*ras[0]).with_role(None)] == ["ra-second"]
    with refused("untrusted"):
        directory_of(*ras[1])


def test_a_name_that_two_partners_share_revokes_neither(empty_world):
    world = empty_world
    partners = other_root(world, "second"), other_root(world, "third")
    for partner in partners:
        vouch(world, world.root, partner)
    with refused("conflict", "use a key id"):
        world.root.publish_crl(world.now, revoke=["partner"])
    world.root.publish_crl(world.now, revoke=[key_id(key_of(partners[1].certificate))])
    assert [bool(record.revoked_at) for record in world.root.records()] == [False, True]
