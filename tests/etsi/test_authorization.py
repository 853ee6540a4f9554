"""The AA's answers to a station that asks for a ticket. Numbers are the standard's codes."""

import pytest

from authority.federation.peer_trust import trust_peer, withdraw_trust
from authority.issuance import domains
from authority.issuance.freeze import set_freeze
from authority.keys.installing import install
from authority.models import Counter, DirectoryEntry
from authority.node import counters
from authority.node.snapshot import Node
from evaluation.testbed import station as stand_in
from ltca import slots
from ltca.models import Ticket
from pca.models import Batch
from tests.etsi.rig import AA, EA, EtsiEndpoint
from tests.revocation.probes import refused, secmace
from vehicles import registry
from vpki.encoding import wire
from vpki.errors import Code, Refusal
from vpki.etsi.slots import first_free_slot
from vpki.formats.registry import read_pseudonym
from vpki.its.curves import BRAINPOOL_P256, P256, Key
from vpki.its.verification import verify_message
from vpki.keys import encode_key
from vpki.period import DAY, Period
from vpki.policy import Policy, ScheduledPolicy
from vpki.protocol.stations import SlotCall
from vpki.x509.identity import Role


@pytest.mark.parametrize("curve", [P256, BRAINPOOL_P256], ids=lambda curve: curve.name)
@pytest.mark.parametrize("private", [True, False])
def test_a_ticket_is_an_ordinary_pseudonym_over_the_key_that_was_sent(endpoint, curve, private):
    world, station = endpoint.world, endpoint.station(curve)
    request = station.authorization(world.now, private=private, psids=[36, 37])
    ticket = endpoint.send(AA, request).certificate
    verified = world.directory.verify_pseudonym(read_pseudonym(ticket.encoded))
    assert (verified.pca.name, verified.pseudonym.key) == (AA, encode_key(request.key.public_key))
    root = (world.root.folder / "etsi-root.oer").read_bytes()
    trust = {"anchors": [root], "certificates": [station.aa.encoded], "now": world.now}
    assert verify_message(endpoint.message(station), max_age=60, **trust).payload == b"ice"


def test_successive_requests_get_successive_slots_and_fill_gaps(endpoint):
    endpoint.world.wait(10)
    station, now = endpoint.station(), endpoint.world.now
    assert endpoint.slot(station, start=now + 180) == (170, 230)
    assert endpoint.slot(station, start=now - DAY) == (-10, 50)
    assert [endpoint.slot(station)[0] for _ in range(4)] == [50, 110, 230, 290]


def test_a_replay_gets_the_same_ticket_and_no_new_slot_however_late(endpoint):
    station = endpoint.station()
    request = station.authorization(endpoint.world.now)
    first = endpoint.send(AA, request)
    for wait in (0, 20, 3600):
        endpoint.world.wait(wait)
        assert first.code == 0 and endpoint.send(AA, request) == first
    assert (Ticket.objects.count(), Batch.objects.count()) == (1, 1)


def test_a_request_whose_answer_the_aa_lost_gets_its_slot_when_sent_again(endpoint):
    station = endpoint.station()
    request = station.authorization(endpoint.world.now)
    first = endpoint.send(AA, request).certificate
    Batch.objects.all().delete()
    assert endpoint.send(AA, request).certificate.validity == first.validity


def test_slots_never_overlap_the_tickets_of_the_other_door(endpoint):
    world, station = endpoint.world, endpoint.register()
    token = registry.issue_token(world.authority(EA), station.record, "test", world.now)
    native = world.vehicle("east").enrol(token)
    native.ticket(AA, native.cell(0))
    assert endpoint.enrol(station) == 0
    assert endpoint.slot(station) == (600, 660)
    native.enrol(registry.issue_token(world.authority(EA), station.record, "test", world.now))
    with refused(Code.OVERLAP):
        native.ticket(AA, native.cell(1))


def test_the_proof_of_possession_is_required_unless_the_pca_waives_it(endpoint):
    station = endpoint.station()
    assert endpoint.authorize(station, proven=False).code == 2
    secmace("etsi_proof", "optional")
    assert endpoint.slot(station, proven=False) == (0, 60)
    secmace("etsi_proof", "required")
    assert endpoint.authorize(station, proven=False).code == 2


def test_each_fault_has_its_code_and_costs_no_slot(endpoint):
    world, station = endpoint.world, endpoint.station()
    signed, stranger = stand_in._signed, station.new_key()

    def code(target, name, value):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(target, name, value)
            return endpoint.authorize(station).code

    def with_a_false_proof(data, key, by, now, **how):
        return signed(data, key if by else stranger, by, now, **how)

    def over_another_request(data, key, by, now, **how):
        return signed(data + b"x" if by else data, key, by, now, **how)

    assert code(stand_in, "key_tag", lambda *_: bytes(16)) == 6
    assert endpoint.authorize(station, psids=[]).code == 7
    assert endpoint.authorize(station, now=world.now - 36).code == 9
    assert code(station, "ea", station.aa) == 10
    assert endpoint.authorize(station, psids=[141, 623, 0x4020]).code == 12
    assert code(world.transport, "down", {EA}) == 13
    encrypt = stand_in.encrypt_to
    assert code(stand_in, "encrypt_to", lambda _, plain: encrypt(station.aa, plain)) == 21
    assert code(station, "credential", station.aa) == 22
    assert code(station, "key", stranger) == 23
    assert code(stand_in, "_signed", with_a_false_proof) == 23
    assert code(stand_in, "_signed", over_another_request) == 23
    assert endpoint.authorize(station, start=world.now + DAY + 120).code == 26
    secmace("vehicle", "suspend", station.record.identifier, "--reason", "unpaid")
    assert endpoint.authorize(station).code == 25
    secmace("vehicle", "reinstate", station.record.identifier, "--reason", "paid")
    assert endpoint.slot(station) == (0, 60)


@pytest.mark.parametrize(("name", "code"), [(EA, 25), (AA, 12)])
def test_a_hold_refuses_its_periods_and_costs_no_slot(endpoint, name, code):
    world, station = endpoint.world, endpoint.station()
    set_freeze(world.authority(name), world.now + 600, "restored", "test", world.now)
    assert endpoint.authorize(station).code == code
    assert not Ticket.objects.exists()
    assert endpoint.slot(station, start=world.now + 600) == (600, 660)


def test_no_ticket_outlives_the_enrolment_credential(endpoint):
    world, station = endpoint.world, endpoint.station()
    world.wait(int(station.credential.validity.end) - world.now - 600)
    assert endpoint.authorize(station, start=world.now + 600).code == 25


def test_a_station_is_limited_and_flagged_but_not_by_replays_of_its_requests(empty_world, settings):
    settings.SECMACE_RATE_BURST = 1
    endpoint = EtsiEndpoint(empty_world).populate(Policy(max_advance=60))  # so 7 requests at once
    world, station = endpoint.world, endpoint.station()
    overheard = [station.authorization(world.now) for _ in range(2)]
    answers = [endpoint.send(AA, request) for request in overheard]
    for _ in range(8):
        world.wait(120)
        assert [endpoint.send(AA, request) for request in overheard] == answers
    assert [endpoint.authorize(station).code for _ in range(110)] == [0, 0] + [26] * 108
    station.record.refresh_from_db()
    assert station.record.flag_reason == "keeps exceeding its rate limit"
    counters.flush()
    counted = dict.fromkeys(("refused:rate-limited", "refused:overlap", "pseudonyms"), 0)
    for row in Counter.objects.filter(authority__name=AA):
        counted[row.name] += row.value
    assert counted == {"refused:rate-limited": 103, "refused:overlap": 5, "pseudonyms": 4}


def test_the_aa_serves_the_stations_of_any_ea_that_it_trusts(endpoint):
    world = endpoint.world
    endpoint.add_ea("west", Policy("P2", 300, 100))
    station, west = endpoint.station(ea="ltca-west"), world.authority("ltca-west").entry
    assert endpoint.authorize(station).code == 10
    trust_peer(world.authority(AA), west, "test", world.now)
    assert endpoint.slot(station) == (0, 100)
    withdraw_trust(world.authority(AA), west, "test", world.now)
    assert endpoint.authorize(station).code == 10
    install(world.root.publish_crl(world.now, revoke=["ltca-west"]), "test", world.now)
    assert endpoint.authorize(station).code == 11


def test_the_ea_answers_a_certified_aa_that_it_has_not_heard_of_and_nobody_else(endpoint):
    world = endpoint.world
    endpoint.authorize(endpoint.station())
    body = next(r[3] for r in world.transport.requests if r[2] == "/v1/etsi/slots")
    call, aa, ra = wire.decode(body, SlotCall, "call"), world.authority(AA), world.authority("ra")
    DirectoryEntry.objects.filter(pk=aa.id).delete()
    ea = Node("without the AA").authority(EA)
    assert slots.authenticate_aa(ea, call, world.now).iss == aa.id

    request = slots.authenticate_aa(ea, call, world.now)
    for forged, code in (
        (SlotCall(call.jws, ""), 19),
        (SlotCall(ra.sign(request, world.now), ra.entry.jws), 19),
        (SlotCall(call.jws[:-86] + ra.sign(request, world.now)[-86:], call.entry), 20),
    ):
        with pytest.raises(Refusal) as caught:
            slots.authenticate_aa(ea, forged, world.now)
        assert caught.value.extra["etsi_response"] == code


def test_with_privacy_neither_authority_keeps_what_the_other_knows(endpoint):
    world, station = endpoint.world, endpoint.station()
    world.transport.requests.clear()
    request = station.authorization(world.now)
    ticket = endpoint.send(AA, request).certificate
    [body] = [r[3] for r in world.transport.requests if r[0] == EA]
    asked = slots.authenticate_aa(
        world.authority(EA), wire.decode(body, SlotCall, "call"), world.now
    )
    seen_by_ea = asked.shared + asked.signature
    assert ticket.key.point[1:] not in seen_by_ea
    assert Batch.objects.get().target_rnd not in seen_by_ea
    assert station.credential.id not in seen_by_ea  # as the AA passed it on
    assert Key.on_any_curve(request.key.public_key) == ticket.key


def test_slots_follow_a_change_of_policy(endpoint):
    world, station = endpoint.world, endpoint.station()
    since = domains.change_policy(
        domains.find_domain("east"), Policy("P3", 600, 200), "t", world.now
    )
    first, second = (endpoint.slot(station, start=since - 1) for _ in range(2))
    assert (first, second) == ((3540, 3600), (3600, 3800))


def test_no_slot_is_cut_by_a_change_of_policy_or_squeezed_into_a_gap():
    schedule = [
        ScheduledPolicy(0, Policy("P2", 70, 70)),
        ScheduledPolicy(200, Policy("P2", 90, 30)),
    ]
    assert first_free_slot(schedule, 100, []) == Period(70, 140)
    assert first_free_slot(schedule, 150, []) == Period(210, 240)
    assert first_free_slot(schedule, 205, []) == Period(210, 240)
    assert first_free_slot(schedule, 250, [(230, 245), (280, 301), (360, 390)]) == Period(330, 360)


def test_only_an_ltca_or_an_ieee_1609_2_pca_has_a_door(endpoint):
    with refused(Code.POLICY, "only an LTCA or an IEEE 1609.2 PCA"):
        endpoint.add("ra2", Role.RA, "east")
