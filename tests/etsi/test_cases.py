"""Resolution and eviction of a station, and what its evidence proves against a liar."""

import pytest

from ltca import allocation
from ltca.models import Ticket
from pca import authorizing
from pca import resolving as pca_resolving
from tests.etsi.rig import AA, EA
from tests.revocation.probes import crl, identifiers, listed
from vpki.formats.registry import read_pseudonym
from vpki.its.curves import BRAINPOOL_P256, P256, Key
from vpki.its.messages import sign_data
from vpki.keys import encode_key
from vpki.protocol.evidence import verify_evidence


def finding(endpoint, message, action="identify"):
    return verify_evidence(
        endpoint.world.run_case(message, action).evidence, endpoint.world.root.certificate
    )


@pytest.mark.parametrize("curve", [P256, BRAINPOOL_P256], ids=lambda curve: curve.name)
def test_a_case_names_the_station_and_evicts_it(endpoint, curve):
    world, station, bystander = endpoint.world, endpoint.station(curve), endpoint.station()
    message, request = endpoint.message(station), station.authorization(world.now)
    stock = [endpoint.send(AA, request), endpoint.authorize(station)]
    endpoint.authorize(bystander)

    found = finding(endpoint, message, "evict")
    assert (found.identity.vehicle_id, found.mismatch) == (station.record.identifier, None)
    assert found.evidence.version == 2
    world.run_tasks("follow_evictions")
    world.run_tasks("publish_crls")
    held = [found.pseudonym.pseudonym, *(read_pseudonym(a.certificate.encoded) for a in stock)]
    assert listed(crl(world, AA)) == identifiers(held)
    assert [endpoint.authorize(station).code, endpoint.send(AA, request).code] == [25, 25]
    assert (endpoint.enrol(station), endpoint.authorize(bystander).code) == (9, 0)


@pytest.mark.parametrize("story", ["the station's keys", "its own key", "no station"])
def test_an_aa_that_certifies_its_own_key_with_a_stations_ticket_is_caught(
    endpoint, monkeypatch, story
):
    station = endpoint.station()
    own, origin_of = station.new_key(), pca_resolving.origin_of
    with monkeypatch.context() as patch:
        patch.setattr(authorizing, "spki_of", lambda _: encode_key(own.public_key))
        ticket = endpoint.authorize(station).certificate
    lie = {"its own key": Key.of(own.public_key).encode(), "no station": None}
    told = {"tagged_keys": lie[story]} if story in lie else {}
    monkeypatch.setattr(pca_resolving, "origin_of", lambda *a: origin_of(*a) | told)
    found = finding(
        endpoint, sign_data(b"lie", 36, endpoint.world.now, ticket.encoded, own), "evict"
    )
    assert (found.identity, found.mismatch.authority, found.proven) == (None, AA, True)
    assert endpoint.authorize(station).code == 0


def test_a_case_names_the_station_from_the_archive_and_no_slot_is_given_twice(endpoint):
    world, station = endpoint.world, endpoint.station()
    message, slot = endpoint.message(station), Ticket.objects.get().period
    world.wait(3600)
    world.run_tasks("archive_records")
    assert not Ticket.objects.exists()
    found = finding(endpoint, message)
    assert (found.identity.vehicle_id, found.mismatch) == (station.record.identifier, None)
    world.jump(-3600)
    assert endpoint.authorize(station).code == 0
    assert Ticket.objects.get().start == slot.end


def test_an_ea_cannot_blame_a_station_that_did_not_ask_for_the_key(endpoint, monkeypatch):
    victim, offender = endpoint.station(), endpoint.station()
    endpoint.authorize(victim)
    genuine = Ticket.objects.get()
    framed = genuine.ltc.certificate
    ik = allocation.ticket_ik
    monkeypatch.setattr(allocation, "ticket_ik", lambda _, *rest: ik(framed, *rest))
    message = endpoint.message(offender)
    forged = Ticket.objects.exclude(pk=genuine.pk)
    for changes, cause in (
        ({"ltc": genuine.ltc}, "signature"),
        ({"request": genuine.request}, "did not ask"),
    ):
        forged.update(**changes)
        found = finding(endpoint, message)
        assert (found.identity, found.mismatch.authority) == (None, EA)
        assert cause in str(found.mismatch)
