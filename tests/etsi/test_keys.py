"""Encryption keys: in a token, through a rollover, and when one is lost."""

import pytest
from django.core.management import CommandError

from authority.models import AuthorityKey, Heartbeat
from authority.node import snapshot
from tests.etsi.rig import AA, EA
from tests.keys.rolling import advance_to, roll
from tests.revocation.probes import secmace
from tests.support.softhsm import soft_token
from vpki.protocol.evidence import verify_evidence


def learn_the_new_list(door, station):
    station.ea, station.aa = door.certificate(EA), door.certificate(AA)


def test_through_a_rollover_stations_with_either_list_get_the_issuer_of_their_slot(door):
    world, behind, ahead = door.world, door.station(), door.station()
    old = door.certificate(AA)
    handover = max(roll(world, name) for name in (EA, AA))
    learn_the_new_list(door, ahead)
    assert ahead.aa.encryption_key != old.encryption_key
    assert {door.authorize(each).certificate.issuer_id for each in (behind, ahead)} == {old.id}
    advance_to(world, handover)
    assert {door.authorize(each).certificate.issuer_id for each in (behind, ahead)} == {ahead.aa.id}
    assert (door.enrol(ahead), ahead.credential.issuer_id) == (0, ahead.ea.id)
    for station in (behind, ahead):
        evidence = world.run_case(door.message(station), "identify").evidence
        found = verify_evidence(evidence, world.root.certificate)
        assert found.identity.vehicle_id == station.record.identifier


def test_a_revoked_key_answers_no_more_and_its_credentials_are_void(door):
    world, station = door.world, door.station()
    old = world.host(EA).listing.certificates[0].key_id
    roll(world, EA)
    secmace("install", secmace("root_crl", "--root", world.root.folder, "--revoke", old)["crl"])
    assert door.post(EA, station.enrolment(world.now).body).status == 403
    assert door.authorize(station).code == 11
    learn_the_new_list(door, station)
    assert (door.enrol(station), door.authorize(station).code) == (9, 25)


def test_both_keys_may_live_in_a_token_and_its_absence_spends_nothing(door, settings, tmp_path):
    with soft_token(tmp_path / "hsm") as token:
        station = door.station()
        uri = f"{token.uri}&pin-source=file:{tmp_path / 'pin'}"
        (tmp_path / "pin").write_text(token.pin)
        for name in (EA, AA):
            roll(door.world, name, "--pkcs11", uri)
        learn_the_new_list(door, station)
        assert door.enrol(station) == 0
        assert AuthorityKey.objects.latest("pk").encryption_location.startswith("pkcs11:")
        request = station.authorization(door.world.now)
        with token.unplugged():
            assert door.post(AA, request.body).status == 503
        assert door.send(AA, request).certificate.validity.start == door.world.now


def test_a_swapped_encryption_key_is_named_before_any_station_asks(door, settings):
    ea, aa = (AuthorityKey.objects.get(authority__name=name) for name in (EA, AA))
    files = [settings.SECMACE_HOME / key.encryption_location for key in (ea, aa)]
    files[1].write_bytes(files[0].read_bytes())
    snapshot._open_for_encryption.cache_clear()
    door.world.run_tasks("tend_etsi_doors")
    assert "holds another key" in Heartbeat.objects.get(task__endswith="doors").error


def test_a_certificate_without_the_encryption_key_is_not_installed(door):
    """As a root on an earlier release would make it."""
    folder = door.world.folder
    secmace("roll_key", AA, "--out", folder / "pca.csr")
    request = (folder / "pca.csr").read_text()
    (folder / "pca.csr").write_text(request.partition("-----BEGIN SECMACE ETSI DOOR")[0])
    certified = secmace("certify", folder / "pca.csr", "--root", door.world.root.folder)
    with pytest.raises(CommandError, match="not for its ETSI encryption key"):
        secmace("install", certified["certificate"])
