"""Encryption keys: in a token, through a rollover, and when one is lost."""

import pytest
from django.core.management import CommandError

from authority.models import AuthorityKey, Heartbeat
from authority.node import snapshot
from tests.etsi.rig import AA, EA
from tests.keys.rolling import advance_to, roll
from tests.revocation.probes import secmace
from tests.support.softhsm import soft_hsm
from vpki.protocol.evidence import verify_evidence


def learn_the_new_list(endpoint, station):
    station.ea, station.aa = endpoint.certificate(EA), endpoint.certificate(AA)


def test_through_a_rollover_stations_with_either_list_get_the_issuer_of_their_slot(endpoint):
    world, behind, ahead = endpoint.world, endpoint.station(), endpoint.station()
    old = endpoint.certificate(AA)
    handover = max(roll(world, name) for name in (EA, AA))
    learn_the_new_list(endpoint, ahead)
    assert ahead.aa.encryption_key != old.encryption_key
    assert {endpoint.authorize(each).certificate.issuer_id for each in (behind, ahead)} == {old.id}
    advance_to(world, handover)
    assert {endpoint.authorize(each).certificate.issuer_id for each in (behind, ahead)} == {
        ahead.aa.id
    }
    assert (endpoint.enrol(ahead), ahead.credential.issuer_id) == (0, ahead.ea.id)
    for station in (behind, ahead):
        evidence = world.run_case(endpoint.message(station), "identify").evidence
        found = verify_evidence(evidence, world.root.certificate)
        assert found.identity.vehicle_id == station.record.identifier


def test_a_revoked_key_answers_no_more_and_its_credentials_are_void(endpoint):
    world, station = endpoint.world, endpoint.station()
    old = world.authority(EA).entry.certificates[0].key_id
    roll(world, EA)
    secmace("install", secmace("root_crl", "--root", world.root.folder, "--revoke", old)["crl"])
    assert endpoint.post(EA, station.enrolment(world.now).body).status == 403
    assert endpoint.authorize(station).code == 11
    learn_the_new_list(endpoint, station)
    assert (endpoint.enrol(station), endpoint.authorize(station).code) == (9, 25)


def test_both_keys_may_live_in_a_token_and_its_absence_spends_nothing(endpoint, settings, tmp_path):
    with soft_hsm(tmp_path / "hsm") as token:
        station = endpoint.station()
        uri = f"{token.uri}&pin-source=file:{tmp_path / 'pin'}"
        (tmp_path / "pin").write_text(token.pin)
        for name in (EA, AA):
            roll(endpoint.world, name, "--pkcs11", uri)
        learn_the_new_list(endpoint, station)
        assert endpoint.enrol(station) == 0
        assert AuthorityKey.objects.latest("pk").encryption_location.startswith("pkcs11:")
        request = station.authorization(endpoint.world.now)
        with token.unplugged():
            assert endpoint.post(AA, request.body).status == 503
        assert endpoint.send(AA, request).certificate.validity.start == endpoint.world.now


def test_a_swapped_encryption_key_is_named_before_any_station_asks(endpoint, settings):
    ea, aa = (AuthorityKey.objects.get(authority__name=name) for name in (EA, AA))
    files = [settings.SECMACE_HOME / key.encryption_location for key in (ea, aa)]
    files[1].write_bytes(files[0].read_bytes())
    snapshot._open_for_encryption.cache_clear()
    endpoint.world.run_tasks("tend_etsi_doors")
    assert "holds another key" in Heartbeat.objects.get(task__endswith="doors").error


def test_a_certificate_without_the_encryption_key_is_not_installed(endpoint):
    """As a root on an earlier release would make it."""
    folder = endpoint.world.folder
    secmace("roll_key", AA, "--out", folder / "pca.csr")
    request = (folder / "pca.csr").read_text()
    (folder / "pca.csr").write_text(request.partition("-----BEGIN SECMACE ETSI DOOR")[0])
    certified = secmace("certify", folder / "pca.csr", "--root", endpoint.world.root.folder)
    with pytest.raises(CommandError, match="not for its ETSI encryption key"):
        secmace("install", certified["certificate"])
