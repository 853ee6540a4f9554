from dataclasses import replace

import pytest

from authority.keys.founding import add_key, certification_request
from authority.keys.installing import install
from authority.node.configuration import reconfigure
from obu import BadAnswer, Code, DirectoryCache, Obu, Unreachable
from tests.obu.rig import refusal
from vpki.directory import Envelope
from vpki.directory.root import Root
from vpki.formats.registry import FORMATS
from vpki.keys import jws
from vpki.x509.certificates import to_der
from vpki.x509.identity import Role

PATH = "/v1/directory"


def recorded(fleet):
    url = fleet.world.url("ltca-north") + PATH
    return fleet.world.transport.request("GET", url, issuers=None)


def test_units_that_share_a_cache_fetch_once_an_hour(fleet):
    cache = DirectoryCache()
    units = [fleet.supplied(domain, directory_cache=cache) for domain in ("north", "south")]
    assert fleet.network.count(PATH) == 1
    fleet.world.wait(3600)
    assert units[0].directory() is units[1].directory()
    assert fleet.network.count(PATH) == 2


def test_a_stale_an_altered_and_a_strange_directory_are_refused(fleet, tmp_path):
    response = recorded(fleet)
    head, _, signature = response.body.rpartition(b".")
    altered = head + b"." + signature[10:20] + signature[10:]
    fleet.network.meddle[PATH] = lambda _: replace(response, body=altered)
    assert refusal(fleet.create().directory).code == Code.BAD_SIGNATURE
    fleet.network.meddle[PATH] = lambda _: response
    root = to_der(Root.create(tmp_path / "other", "root", fleet.world.now).certificate)
    stranger = Obu.create(None, root, fleet.world.url("ltca-north"), transport=fleet.network)
    assert refusal(stranger.directory).code == Code.UNTRUSTED
    fleet.world.wait(3700)
    assert refusal(fleet.create().directory).code == Code.STALE


def test_another_authority_serves_the_directory_while_the_first_is_down(fleet):
    fleet.enrolled(on_disk=True)
    fleet.world.wait(3700)
    fleet.world.transport.down.add("ltca-north")
    assert len(fleet.reopen().directory().entries) == 5


def test_an_old_directory_cannot_bring_back_a_revoked_pca(fleet):
    world, before = fleet.world, jws.read(recorded(fleet).body, Envelope).unverified
    sender, receiver = fleet.supplied("south"), fleet.enrolled(on_disk=True)
    message, response = sender.sign(b"x"), recorded(fleet)
    assert receiver.verify(message).pca == "pca-south"
    install(world.root.publish_crl(world.now, revoke=["pca-south"]), "test", world.now)
    world.wait(3600)
    assert receiver.verify(message, max_age=9999).directory_stale  # it waits for no newer one
    assert refusal(receiver.verify, message, max_age=9999).code == Code.REVOKED

    world.wait(3600)
    fresh = Envelope(
        iss=before.iss,
        issued=world.now,
        expires=world.now + 3600,
        entries=before.entries,
        root_crls=before.root_crls,
    )
    body = world.authority("ltca-north").sign(fresh, world.now).encode()
    fleet.network.meddle[PATH] = lambda _: replace(response, body=body)
    assert fleet.create().verify(message, max_age=9999).pca == "pca-south"  # it never knew
    receiver = fleet.reopen()
    assert refusal(receiver.verify, message, max_age=9999).code == Code.REVOKED
    assert refusal(receiver.fetch, fleet.next(60), pca="pca-south").code == Code.REVOKED


def test_a_replayed_directory_does_not_replace_a_newer_one(fleet):
    old = recorded(fleet)
    fleet.world.wait(600)
    fleet.world.add_authority("pca-new", Role.PCA, "north")
    obu = fleet.enrolled()
    fleet.network.meddle[PATH] = lambda _: old
    refusal(obu.fetch, fleet.next(60), pca="unheard-of")  # makes it look again
    assert obu.directory().find("pca-new").role is Role.PCA


def test_an_unknown_issuer_costs_one_request_a_minute(fleet):
    world, receiver = fleet.world, fleet.enrolled()
    messages = []
    for name in ("east", "west"):
        world.add_domain(name)
        messages.append(fleet.supplied(name).sign(b"x"))
        fleet.network.sent.clear()
        if name == "east":
            assert receiver.verify(messages[0]).pca == "pca-east"
    assert refusal(receiver.verify, messages[1]).code == Code.UNTRUSTED
    assert fleet.network.sent == []
    world.wait(60)
    assert receiver.verify(messages[1], max_age=60).pca == "pca-west"


def test_offline_a_unit_verifies_from_the_stored_directory_and_says_so(fleet):
    sender = fleet.enrolled(on_disk=True)
    sender.fetch(fleet.next(60, after=4200))
    fleet.world.wait(4200)
    fleet.world.transport.down.update(entry.name for entry in fleet.world.directory.with_role(None))
    obu = fleet.reopen()
    assert obu.verify(obu.sign(b"x")).directory_stale
    assert obu.status()["directory"]["stale"]
    with pytest.raises(Unreachable):
        obu.fetch(fleet.next(1200))


def roll_over(world, name, active_from):
    key = add_key(world.authority(name).record, "test", world.now, None)
    install(world.root.certify(certification_request(key), world.now)[1], "test", world.now)
    with reconfigure(world.now):  # sooner than an operator could, so no unit has heard of it
        key.active_from = active_from
        key.save(update_fields=["active_from"])


def test_pseudonyms_follow_a_rollover_that_the_unit_had_not_heard_of(fleet):
    obu = fleet.enrolled()
    roll_over(fleet.world, "pca-north", fleet.world.now + 600)
    roll_over(fleet.world, "ltca-north", fleet.world.now)
    issuers = [pseudonym.issuer_reference for pseudonym in obu.fetch(fleet.next(1200))]
    assert issuers == [issuers[0]] * 10 + [issuers[-1]] * 10
    assert issuers[0] != issuers[-1]
    obu.renew()
    assert len(obu.update_crls()) == 3


def test_a_pca_cannot_mark_a_vehicle_with_its_other_key(fleet, monkeypatch):
    world = fleet.world
    roll_over(world, "pca-north", world.now + 600)
    later = world.authority("pca-north").key_at(world.now + 600)
    mint = FORMATS["x509"].minter(later.issuer, later.signer)
    monkeypatch.setattr("pca.issuing._minter", lambda *_: mint)
    with pytest.raises(BadAnswer, match="not issued by"):
        fleet.enrolled().fetch(fleet.next(600))


def test_a_token_goes_only_to_an_ltca_that_is_surely_meant(fleet):
    world, (_, token) = fleet.world, fleet.world.register("south")
    obu = Obu.create(None, world.root_der, world.url("pca-north"), transport=fleet.network)
    assert "north, south" in str(refusal(obu.enrol, token))
    assert fleet.network.count("/v1/enrolments") == 0
    assert refusal(obu.enrol, "wrong", domain="south").code == Code.BAD_TOKEN
    obu.enrol(token, domain="south")
    assert obu.status()["domain"] == "south"
