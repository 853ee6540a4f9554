import pytest
from cryptography import x509
from jwt.utils import base64url_encode
from msgspec.structs import replace as edit

from authority.keys.installing import install
from vpki.directory import Envelope, read_directory
from vpki.directory.entries import Entry, ListedKey, VerifiedEntry
from vpki.directory.root import Root
from vpki.directory.trust import Trust
from vpki.encoding import wire
from vpki.encoding.pem import read_der
from vpki.errors import Refusal
from vpki.keys import SoftwareKey, jws, key_id
from vpki.period import DAY, Period
from vpki.protocol.calls import fetch_directory
from vpki.x509.certificates import issue_ca, make_csr, to_der
from vpki.x509.identity import Role, Subject

NAMES = {"ltca-north", "ltca-south", "pca-north", "pca-south", "ra"}


def fetch(world, name="pca-north"):
    return fetch_directory(world.transport, world.url(name)).decode()


def read(world, token):
    return read_directory(token, Trust(world.root.certificate), world.now, 30)[0]


def names(directory):
    return {entry.name for entry in directory.with_role(None)}


def altered(token, claims):
    header, _, signature = token.split(".")
    return f"{header}.{base64url_encode(wire.encode(claims)).decode()}.{signature}"


def resigned(world, **changes):
    """What a dishonest but certified authority could serve."""
    envelope = jws.read(fetch(world), Envelope).unverified
    return world.authority("pca-north").sign(edit(envelope, **changes), world.now)


def test_the_root_and_any_one_address_give_the_whole_directory(world):
    for name in NAMES:
        assert names(read(world, fetch(world, name))) == NAMES
    directory = read(world, fetch(world))
    north = directory.find("north", Role.LTCA)
    assert (north.url, north.policy_at(world.now).kind) == (world.url("ltca-north"), "P3")
    assert [pca.name for pca in directory.pcas_of(north)] == ["pca-north"]


def test_a_directory_is_stale_after_an_hour_whatever_it_claims(world):
    tokens = [fetch(world), resigned(world, expires=world.now + 365 * DAY)]
    world.wait(3600 + 29)
    read(world, tokens[0])
    world.wait(1)
    for token in tokens:
        with pytest.raises(Refusal, match="expired") as caught:
            read(world, token)
        assert caught.value.code == "stale"


def test_a_directory_from_the_future_is_refused(world):
    with pytest.raises(Refusal, match="is dated"):
        read(world, resigned(world, issued=world.now + DAY, expires=world.now + 2 * DAY))


def test_an_altered_directory_is_refused(world):
    token = fetch(world)
    envelope = jws.read(token, Envelope).unverified
    with pytest.raises(Refusal, match="signature of the directory"):
        read(world, altered(token, edit(envelope, expires=envelope.expires - 1)))


def test_the_serving_authority_cannot_alter_anothers_entry(world):
    ltca, pca = world.authority("ltca-north").entry, world.authority("pca-north")
    moved = edit(ltca.entry, url="https://elsewhere.test")
    for forged in (altered(ltca.jws, moved), pca.sign(moved, world.now)):
        token = resigned(world, entries=(pca.entry.jws, forged))
        assert names(read(world, token)) == {"pca-north"}


def test_a_directory_under_another_root_is_refused(world, tmp_path):
    other = Root.create(tmp_path / "other", "root", world.now)
    with pytest.raises(Refusal, match="not certified by a trusted root"):
        read_directory(fetch(world), Trust(other.certificate), world.now, 30)


def test_only_a_trusted_root_gives_a_role(world, tmp_path):
    vehicle, key, pca = world.vehicle(), SoftwareKey.generate(), world.authority("pca-north")
    pseudonym, ltca = (
        vehicle.pseudonyms("pca-north")[0],
        world.authority("ltca-north").key_at(world.now),
    )
    name = Subject("impostor", Role.PCA, "north", key_id(key.public_key)).to_name()
    period = Period(world.now, world.now + 30)

    def issued_by(der, signer):
        issuer = x509.load_der_x509_certificate(der)
        return to_der(issue_ca(name, key.public_key, period, issuer, signer, path_length=0))

    def certified_by(root):
        return read_der(root.certify(make_csr(key, name), world.now)[1], "it", "CERTIFICATE")

    def listed(certificate, signer):
        entry = Entry(url="https://i.test", keys=(ListedKey(certificate),), expires=period.end)
        entries = (pca.entry.jws, jws.sign(entry, signer))
        return names(read(world, resigned(world, entries=entries))) - {"pca-north"}

    assert not listed(vehicle.ltc, vehicle.key)
    assert not listed(pseudonym.encoded, vehicle.keys[pseudonym.key])
    assert not listed(issued_by(vehicle.ltc, vehicle.key), key)
    assert not listed(issued_by(pseudonym.encoded, vehicle.keys[pseudonym.key]), key)
    assert not listed(issued_by(ltca.certificate.der, ltca.signer), key)
    assert not listed(issued_by(world.root_der, key), key)
    assert not listed(certified_by(Root.create(tmp_path / "other", "root", world.now)), key)
    assert listed(certified_by(world.root), key) == {"impostor"}


def test_an_authority_that_the_root_revoked_leaves_the_directory(world):
    vehicle = world.vehicle()
    ticket = vehicle.ticket("pca-north")
    install(world.root.publish_crl(world.now, revoke=["ltca-north"]), "test", world.now)
    assert names(read(world, fetch(world))) == NAMES - {"ltca-north"}
    with pytest.raises(Refusal, match="ltca-north is revoked"):
        vehicle.spend(ticket)


@pytest.mark.parametrize("period", [-3600, 0, DAY - 1])
def test_an_ltca_that_keeps_records_for_less_than_a_day_is_not_listed(world, period):
    ltca = world.authority("ltca-north")
    token = ltca.sign(edit(ltca.entry.claims, resolution_period=period), world.now)
    with pytest.raises(Refusal, match="at least a day"):
        VerifiedEntry.verify(token, world.directory.trust)
