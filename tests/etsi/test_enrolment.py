"""The EA's answers to a station that enrols or renews. Numbers are the standard's codes."""

import pytest

from authority.models import AuditEntry
from evaluation.testbed.station import Request
from tests.etsi.rig import AA, EA
from tests.its.pki import alter
from tests.revocation.probes import crl, listed, refused, secmace
from tests.support.raw_vehicle import RawVehicle
from vehicles.models import Ltc
from vpki.errors import Code
from vpki.etsi.content import Kind
from vpki.etsi.encryption import Encrypted
from vpki.its.curves import BRAINPOOL_P256, P256, Key
from vpki.its.verification import verify_certificate
from vpki.period import DAY, Period
from vpki.protocol.messages import TicketAnswer, TicketRequest


def vehicle(verb, station, *arguments):
    return secmace("vehicle", verb, station.record.identifier, *arguments)


@pytest.mark.parametrize("curve", [P256, BRAINPOOL_P256], ids=lambda curve: curve.name)
def test_a_station_enrols_and_renews_and_its_old_credential_stays_good(endpoint, curve):
    station = endpoint.station(curve, b"wvw 123")
    first, first_key = station.credential, station.key
    assert endpoint.enrol(station) == 0
    root = (endpoint.world.root.folder / "etsi-root.oer").read_bytes()
    for credential, key in ((first, first_key), (station.credential, station.key)):
        trust = {"anchors": [root], "certificates": [station.ea.encoded], "now": endpoint.world.now}
        assert verify_certificate(credential.encoded, **trust).certificate.name == "WVW123"
        assert credential.key == Key.on_any_curve(key.public_key)
        assert credential.permissions == ((623, None, b"\x01\xc0"),)
    station.credential, station.key = first, first_key
    assert endpoint.authorize(station).code == 0


def test_an_id_that_is_not_text_is_registered_in_hex(endpoint):
    assert endpoint.station(its_id=b"\xfe\x00\x12", vehicle_id="fe0012").credential.name == "FE0012"


@pytest.mark.parametrize("renewing", [False, True])
def test_a_replay_gets_the_same_credential_however_late(endpoint, renewing):
    station = endpoint.station() if renewing else endpoint.register()
    request = station.enrolment(endpoint.world.now)
    first = endpoint.send(EA, request)
    endpoint.world.wait(3600)
    assert first.code == 0 and endpoint.send(EA, request) == first
    assert Ltc.objects.count() == 1 + renewing


def test_a_canonical_key_enrols_again_only_when_an_operator_allows_it(endpoint):
    station = endpoint.register()
    overheard = station.enrolment(endpoint.world.now)
    old = endpoint.send(EA, overheard).certificate
    assert endpoint.enrol(station) == 13
    vehicle("allow-enrolment", station)
    assert endpoint.send(EA, overheard).certificate == old  # and it does not use up the permission
    assert endpoint.enrol(station) == 0
    assert endpoint.send(EA, overheard).code == 13

    station.credential, station.key = old, overheard.key
    assert (endpoint.enrol(station), endpoint.authorize(station).code) == (9, 25)
    endpoint.world.run_tasks("publish_crls")
    assert listed(crl(endpoint.world, EA)) == {b"E" + old.id}
    actions = AuditEntry.objects.filter(subject=station.record.identifier).order_by("pk")
    assert [entry.action for entry in actions][1:] == ["enrolment-allowed", "station-enrolled"] * 2


def test_each_fault_of_a_first_enrolment_has_its_code_and_spends_nothing(endpoint):
    station, now = endpoint.register(), endpoint.world.now
    assert endpoint.enrol(station, now=now - 36) == endpoint.enrol(station, now=now + 36) == 13
    assert endpoint.enrol(station, psids=[36]) == 11
    assert endpoint.enrol(station, psids=[]) == 10
    for name, wrong, code in (("its_id", b"nobody", 6), ("canonical_key", station.new_key(), 7)):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(station, name, wrong)
            assert endpoint.enrol(station) == code
    vehicle("suspend", station, "--reason", "unpaid")
    assert endpoint.enrol(station) == 9
    vehicle("reinstate", station, "--reason", "paid")
    assert endpoint.enrol(station, now=now - 35) == 0


def test_a_vehicle_that_has_only_a_token_is_unknown_as_a_station(endpoint):
    station = endpoint.register()
    station.its_id = endpoint.world.register("east")[0].identifier.encode()
    assert endpoint.enrol(station) == 6


def test_a_renewal_needs_a_current_credential_and_its_key(endpoint):
    station = endpoint.station()
    key, station.key = station.key, station.new_key()
    assert endpoint.enrol(station) == 7
    station.key = key
    endpoint.world.wait(731 * DAY)
    assert endpoint.enrol(station) == 9


def test_eviction_voids_a_permission_to_enrol(endpoint):
    station = endpoint.register()
    vehicle("revoke", station, "--reason", "stolen", "--stolen")
    assert endpoint.enrol(station) == 9
    vehicle("reinstate", station, "--reason", "found")
    assert endpoint.enrol(station) == 13


def test_a_stolen_key_is_not_certified_again(endpoint, monkeypatch):
    station = endpoint.station()
    vehicle("revoke", station, "--reason", "stolen", "--stolen")
    vehicle("reinstate", station, "--reason", "found")
    vehicle("allow-enrolment", station)
    station.credential = None
    monkeypatch.setattr(station, "new_key", lambda: station.key)
    assert endpoint.enrol(station) == 12


def test_renewals_are_limited(endpoint):
    station = endpoint.station()
    assert [endpoint.enrol(station) for _ in range(61)] == [0] * 60 + [13]


def test_what_is_not_an_enrolment_request_gets_a_code_if_it_can_be_answered(endpoint):
    station, now = endpoint.station(), endpoint.world.now

    def code(plain):
        request = Request.sealed(plain, station.key, station.ea, Kind.ENROLMENT_RESPONSE)
        return endpoint.send(EA, request).code

    def plain(request):
        return Encrypted.decode(request.body).decrypt(request._secret)

    assert code(plain(station.enrolment(now))[:-1]) == 1
    assert code(b"\x03\x80\x01x") == code(plain(station.authorization(now))) == 2
    good = station.enrolment(now)
    damaged = Request(alter(good.body, -1), good.key, station.ea, good._secret, good._answer)
    assert endpoint.send(EA, damaged).code == 5


def test_what_leaves_no_key_to_answer_under_gets_an_http_error(endpoint):
    body = endpoint.register().enrolment(endpoint.world.now).body
    for name, sent, status, cause in (
        (EA, b"", 400, b"truncated"),
        (EA, b"{}", 400, b"not encrypted"),
        (EA, body + bytes(7000), 413, b"larger than 6,144 bytes"),
        (EA, alter(body, 60), 403, b"cannot be decrypted"),
        (AA, body, 403, b"not encrypted to a current certificate of pca-east"),
    ):
        response = endpoint.post(name, sent)
        assert response.status == status and cause in response.body
    assert endpoint.post(EA, body, {"Content-Type": "text/plain"}).status == 415
    assert endpoint.get(EA, "/enrolment").status == 405
    assert endpoint.get(EA, "/v1/revoked-tickets").status == 404


def test_an_enrolment_credential_opens_no_other_route(endpoint):
    world, station = endpoint.world, endpoint.station()
    raw = RawVehicle(world.transport, lambda: world.directory, EA)
    other = world.vehicle("east")
    raw.ltc, raw.key, cell = station.credential.encoded, station.key, Period(world.now, 2**31)
    request = raw.signed(TicketRequest, target=bytes(32), start=cell.start, end=cell.end)
    with refused(Code.UNTRUSTED, "not an LTC"):
        other.post(EA, "/v1/tickets", request, TicketAnswer, mutual=True)
