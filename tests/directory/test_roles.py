"""Rule 9: a role counts only when a trusted root states it."""

from dataclasses import replace
from uuid import uuid4

import pytest
from msgspec.structs import replace as edit

from authority.federation.peer_trust import withdraw_trust
from tests.issuance.checks import refused
from tests.support.raw_vehicle import stamp
from vpki.formats.registry import FORMATS
from vpki.hashes import new_rnd
from vpki.keys import SoftwareKey, encode_key, jws
from vpki.protocol.messages import Wrapped
from vpki.protocol.resolution import ResolveTicket

IMPOSTORS = ["pca-north", "ra", "ltca-south", "an LTC", "a pseudonym"]


def key_of(world, impostor):
    if impostor == "an LTC":
        return world.vehicle().key
    if impostor == "a pseudonym":
        vehicle = world.vehicle()
        return vehicle.keys[vehicle.pseudonyms("pca-north")[0].key]
    return world.authority(impostor).key_at(world.now).signer


def test_only_an_ltca_signs_its_tickets(world):
    vehicle = world.vehicle()
    ticket = vehicle.ticket("pca-north")
    genuine = jws.parse(ticket.jws, ticket.claims.typ())
    for key in [key_of(world, impostor) for impostor in IMPOSTORS]:
        with refused("untrusted", "not one of ltca-north"):
            vehicle.spend(replace(ticket, jws=jws.sign(ticket.claims, key)))
        forged = jws.sign_bytes(
            genuine.unverified_payload, ticket.claims.typ(), key, genuine.header
        )
        with refused("bad-signature"):
            vehicle.spend(replace(ticket, jws=forged))


@pytest.mark.parametrize("issuer", ["pca-south", "ra"])
def test_a_trusted_peer_of_another_role_issues_no_tickets(world, issuer):
    vehicle, host = world.vehicle(), world.authority(issuer)
    ticket = vehicle.ticket("pca-north")
    forged = host.sign(edit(ticket.claims, iss=host.id), world.now)
    with refused("untrusted", "not certified as LTCA"):
        vehicle.spend(replace(ticket, jws=forged))


@pytest.mark.parametrize("sender", ["pca-north", "ltca-south"])
def test_a_trusted_peer_of_another_role_gives_no_orders(world, sender):
    vehicle, host = world.vehicle(), world.authority(sender)
    fields = {
        "aud": world.authority("ltca-north").id,
        "iss": host.id,
        "case": str(uuid4()),
        **stamp(),
    }
    asked = ResolveTicket(ticket=vehicle.ticket("pca-north").jws, **fields)
    order = Wrapped(host.sign(asked, world.now))
    with refused("untrusted", "not certified as RA"):
        vehicle.post("ltca-north", "/v1/ra/resolve-ticket", order, Wrapped)


def test_an_ltca_issues_no_pseudonyms(world):
    key, x509 = world.authority("ltca-north").key_at(world.now), FORMATS["x509"]
    public = encode_key(SoftwareKey.generate().public_key)
    forged = x509.minter(key.issuer, key.signer)(public, world.vehicle().cell(), new_rnd())
    with refused("untrusted", "trusted PCA"):
        world.directory.verify_pseudonym(x509.read(forged))


def test_only_this_ltcas_own_ltcs_get_tickets(world):
    vehicle, foreigner, pca = world.vehicle(), world.vehicle("south"), world.authority("pca-north")
    pseudonym, own = vehicle.pseudonyms("pca-north")[0], pca.key_at(world.now)
    for certificate, key in (
        (pseudonym.encoded, vehicle.keys[pseudonym.key]),
        (foreigner.ltc, foreigner.key),
        (own.certificate.der, own.signer),
    ):
        vehicle.ltc, vehicle.key = certificate, key
        with refused("untrusted", "not an LTC from ltca-north"):
            vehicle.ticket("pca-north", vehicle.cell(1))


def test_an_ltca_does_not_exchange_its_own_tickets(world):
    vehicle = world.vehicle()
    ticket = vehicle.ticket("ltca-north")
    with refused("untrusted", "its own"):
        vehicle.exchange(ticket, "pca-north")


def test_a_certified_ltca_must_also_be_trusted(world):
    vehicle = world.vehicle()
    direct, roaming = vehicle.ticket("pca-south"), vehicle.ticket("ltca-south", vehicle.cell(1))
    with refused("untrusted", "pca-south does not trust ltca-north"):
        vehicle.spend(direct)
    withdraw_trust(
        world.authority("ltca-south"), world.authority("ltca-north").entry, "test", world.now
    )
    with refused("untrusted", "ltca-south does not trust ltca-north"):
        vehicle.exchange(roaming, "pca-south")
