"""What the dashboard and the page Other PKIs say of partners."""

import pytest

from authority.federation import partners, peer_trust
from authority.monitoring.conditions import conditions
from tests.console.scene import Scene, hidden_in, text_of
from tests.etsi.rig import AA
from tests.revocation.probes import secmace
from vpki.period import DAY
from vpki.x509.identity import Role

PAGE = f"/{AA}/other-pkis/"


@pytest.fixture
def scene(endpoint):
    return Scene(endpoint.world)


def hold(world, *files, manager=None):
    for file in files:
        partners.add_list(world.authority(AA), file, manager, "test", world.now)


def said(world, kind):
    return " ".join(x.text for x in conditions(world.now) if (x.kind, x.authority) == (kind, AA))


def test_a_partner_that_is_refused_is_a_condition(scene, their_ea):
    world, maker = scene.world, their_ea.trusted().maker
    hold(world, maker.root.encoded, maker.crl(lasts=DAY))
    assert not said(world, "partner")
    world.wait(DAY)
    assert "CRL of Alpha root is overdue" in said(world, "partner")
    hold(world, maker.crl(their_ea.holder))
    assert "Alpha EA: its root has revoked it" in said(world, "partner")
    assert "Alpha EA: its root has revoked it" in text_of(scene.root.get("/"))


def test_a_partner_that_has_expired_is_marked(scene, their_ea):
    their_ea.trusted()
    scene.world.wait(366 * DAY)
    assert "expired" in said(scene.world, "partner")
    assert "Alpha EA Expired" in text_of(scene.root.get(PAGE))


def test_a_pca_that_serves_only_a_partner_is_not_said_to_serve_nobody(scene, their_ea):
    world = scene.world
    for ltca in world.authority(AA).directory.with_role(Role.LTCA):
        peer_trust.withdraw_trust(world.authority(AA), ltca, "test", world.now)
    assert "can serve no vehicle" in said(world, "trust")
    their_ea.trusted()
    assert not said(world, "trust")
    secmace("kind", "set", "emergency", "--at", AA)
    secmace("kind", "close", "emergency", "--at", AA)
    assert "can serve no vehicle" in said(world, "trust") and "closed" in said(world, "partner")


def test_removing_a_list_names_what_goes_with_it_and_who_is_served_again(scene, their_ea):
    maker = their_ea.trusted().maker
    hold(scene.world, maker.managers_list(), manager=maker.manager.encoded)
    path = f"{PAGE}lists/{maker.manager.id.hex()}/remove/"
    asked = scene.root.get(path)
    assert "Alpha root" in text_of(asked)
    hold(scene.world, maker.crl(their_ea.holder))
    assert "Alpha EA is revoked" in text_of(scene.root.post(path, hidden_in(asked)))
    assert partners.holdings(scene.world.authority(AA)).roots


def test_a_partners_address_is_not_replaced_unseen(scene, their_ea):
    path = f"{PAGE}partners/add/"
    form = {"text": their_ea.holder.encoded.hex(), "url": "http://new.example/"}
    drawn = hidden_in(scene.root.get(path))
    secmace("partner", "trust", their_ea.file, "--url", "http://old.example/", "--at", AA)
    asked = scene.root.post(path, form | drawn)
    assert "http://old.example/" in text_of(asked)
    after = scene.root.post(path, form | hidden_in(asked), follow=True)
    assert "from http://old.example/ to http://new.example/" in text_of(after)
