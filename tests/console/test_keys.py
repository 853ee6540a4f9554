"""Seeing keys, and a rollover with no shell on the node."""

from pathlib import Path

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from authority.console.wording import moment
from authority.keys.founding import certification_request
from authority.keys.rollover import next_key
from authority.models import AuthorityKey
from tests.console.scene import text_of
from tests.keys.rolling import advance_to, generations, key_ids, roll
from tests.revocation.probes import revoke_at_root, secmace
from tests.support.softhsm import soft_hsm


def roll_in_the_console(world, client, pk, save=lambda pem: pem):
    steps = client.post(f"/keys/{pk}/make/").url
    request = client.get(f"/keys/{pk}/request/").content
    file = SimpleUploadedFile("new.pem", save(world.root.certify(request, world.now, 1825)[1]))
    return client.post(steps, {"file": file}, follow=True)


@pytest.mark.parametrize("domain", ["north", "south"])
def test_a_rollover_goes_from_the_page_to_pseudonyms_under_the_new_key(scene, domain):
    world, name = scene.world, f"pca-{domain}"
    operator, old = scene.as_("pca-operator", at=name), world.authority(name).key_at(world.now)
    shown = text_of(operator.get("/keys/"))
    assert f"{old.certificate.key_id} In use {moment(old.certificate.period.end)}" in shown
    assert f"Unencrypted file {world.folder}/home/{old.location}" in shown
    assert "ltca-north" not in shown

    def as_notepad_saves_it(pem):
        return pem.decode().replace("\n", "\r\n").encode("utf-16")

    installed = roll_in_the_console(world, operator, world.authority(name).pk, as_notepad_saves_it)
    new = AuthorityKey.objects.latest("pk")
    assert f"{new.key_id} Next In use from {moment(new.active_from)}" in text_of(installed)
    vehicle = world.vehicle(domain)
    advance_to(world, new.active_from)
    assert generations(world, vehicle.pseudonyms(name)) == {2}
    assert f"{old.certificate.key_id} Superseded" in text_of(scene.root.get("/keys/"))


def test_only_the_waiting_keys_certificate_is_installed_and_repeats_do_no_harm(scene):
    world, pk = scene.world, scene.world.authority("ltca-north").pk
    [steps] = {scene.north.post(f"/keys/{pk}/make/").url for _ in range(2)}
    request = scene.north.get(f"/keys/{pk}/request/").content
    foreign = certification_request(next_key("ra", "test", world.now)[0])
    own, other = (world.root.certify(each, world.now, 365)[1] for each in (request, foreign))
    for wrong in (other, own + other, request, b"nonsense"):
        assert 'role="alert"' in scene.north.post(steps, {"text": wrong.decode()}).text
    assert AuthorityKey.objects.filter(certificate=None).count() == 2
    for _ in range(2):
        assert scene.north.post(steps, {"text": own.decode()}).url == "/keys/"
    assert AuthorityKey.objects.filter(authority_id=pk).count() == 2


def test_a_lost_and_revoked_key_is_shown_and_replaced(scene):
    world, host = scene.world, scene.world.authority("ltca-north")
    (world.folder / "home" / host.key_at(world.now).location).unlink()
    assert "Key 1 cannot sign" in text_of(scene.north.get("/keys/"))
    [old] = key_ids(world, "ltca-north")
    revoke_at_root(world, old)
    assert f"{old} Revoked" in text_of(scene.north.get("/keys/"))
    assert "In use" in text_of(roll_in_the_console(world, scene.north, host.pk))


def test_the_successor_of_a_key_in_a_token_is_made_in_that_token(scene, settings, tmp_path):
    with soft_hsm(tmp_path / "hsm") as token:
        (pin := tmp_path / "pin").write_text("test-pin")
        roll(scene.world, "ra", "--pkcs11", f"{token.uri}&pin-source={pin}")
        shown = text_of(
            roll_in_the_console(scene.world, scene.root, scene.world.authority("ra").pk)
        )
        assert shown.count("in the token 'secmace'") == 2 and "cannot sign" not in shown
        assert str(pin) not in shown


def test_the_page_warns_of_the_roots_end_and_leads_to_a_new_root(scene, monkeypatch):
    world, operator = scene.world, scene.north
    monkeypatch.setattr("authority.monitoring.serving._ROOT_WARNING", 21 * 365 * 86400)
    assert "Make its successor" in text_of(operator.get("/keys/"))
    link = Path(
        secmace("roll_root", "--root", world.root.folder, "--days", 9000)["link"]
    ).read_text()
    request = certification_request(next_key("ra", "test", world.now)[0])
    for wrong in (world.root.certify(request, world.now)[1].decode(), "nonsense"):
        assert operator.post("/keys/root/", {"text": wrong}).status_code == 200
    assert len(world.directory.trust.line) == 1
    shown = text_of(operator.post("/keys/root/", {"text": link}, follow=True))
    assert "Installed the new root" in shown and "Roll over ltca-north" in shown
    assert "Roll over pca-north" not in shown
    assert "Make its successor" not in text_of(operator.get("/keys/"))
    roll_in_the_console(world, operator, world.authority("ltca-north").pk)
    assert "Roll over each authority Done" in text_of(operator.get("/keys/root/"))
