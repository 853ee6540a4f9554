"""Cross-certification when either side changes its root, and what a partner cannot claim."""

import pytest
from cryptography import x509

from tests.federation.test_third_roots import an_ra, other_root, vouch
from tests.new_root.rolling import fork, pem, roll_root
from tests.revocation.probes import refused, secmace
from vpki.directory import Directory, lines, succession
from vpki.directory.trust import Trust
from vpki.keys import SoftwareKey, key_id
from vpki.x509.certificates import issue_ca, key_of, period_of, to_der
from vpki.x509.enclosures import LINK


def cross_certify(world, partner):
    arguments = "--root", world.root.folder, "--out", world.folder / "cross.pem"
    secmace(
        "install", secmace("cross_certify", partner.folder / "root.pem", *arguments)["certificate"]
    )


@pytest.mark.parametrize("early", [True, False], ids=["before", "after"])
def test_one_cross_certificate_covers_a_partners_line_and_one_revocation_ends_it(
    empty_world, early
):
    world = empty_world
    world.add_domain("north")
    partner = other_root(world, "partner")
    first = partner.certificate
    old_id, _, old_entry = an_ra(world, partner, "ra-old")
    if early:
        cross_certify(world, partner)
    roll_root(world)
    link = secmace("roll_root", "--root", partner.folder)["link"]
    if not early:
        cross_certify(world, partner)
    secmace("install", link)
    entries = [old_entry, an_ra(world, partner, "ra-new")[2]]
    known = Directory(world.directory.trust, entries)
    assert set(known.entries) == set(Directory(Trust(partner.certificate), entries).entries)
    assert len(known.with_role(None)) == 2 and old_id in known.entries

    secmace("install", secmace("root_crl", "--root", partner.folder, "--revoke", "ra-old")["crl"])
    assert [x.name for x in Directory(world.directory.trust, entries).with_role(None)] == ["ra-new"]
    cross_certify(world, partner)
    named = key_id(key_of(first if early else partner.certificate))
    secmace("install", secmace("root_crl", "--root", world.root.folder, "--revoke", named)["crl"])
    secmace("install", secmace("roll_root", "--root", partner.folder)["link"])
    assert Directory(world.directory.trust, entries).with_role(None) == []


def test_a_partners_second_successor_is_left_out(empty_world):
    world = empty_world
    partner = other_root(world, "partner")
    trust, copy = Trust(world.root.certificate, [vouch(world, world.root, partner)]), fork(partner)
    for root in (partner, copy, copy):
        succession.roll(root, world.now, days=7300)
        trust = trust.extended([to_der(root.certificate)], [])
    assert trust.successors == [partner.certificate]


def test_a_partner_cannot_pass_its_cross_certificate_off_as_a_link(empty_world):
    world, partner = empty_world, other_root(empty_world, "partner")
    ours, theirs, key = world.root.certificate, partner.certificate, partner.open_key()
    cross = vouch(world, world.root, partner)
    proof = x509.UnrecognizedExtension(LINK, cross)
    parts = theirs.subject, key.public_key, period_of(theirs), None, key
    claim = issue_ca(*parts, path_length=None, enclosure=proof)
    with refused("untrusted", "no earlier root names"):
        lines.line_of(claim)
    assert Trust(ours, [cross, to_der(claim)]).root == ours


def test_a_successor_needs_the_old_key_and_a_link_for_its_own(empty_world):
    ours, key = empty_world.root.certificate, SoftwareKey.generate()
    forged = lines.issue_successor(ours, SoftwareKey.generate(), key, period_of(ours))
    succession.roll(empty_world.root, empty_world.now, days=7300)
    real = empty_world.root.certificate
    proof = x509.UnrecognizedExtension(LINK, to_der(lines.link_to(real)))
    name = forged.subject
    copied = issue_ca(
        name, key.public_key, period_of(ours), None, key, path_length=None, enclosure=proof
    )
    assert Trust(ours, [to_der(forged), to_der(copied), pem(empty_world.root)]).root == real


def test_a_partners_successor_cannot_take_our_roots_name(empty_world, monkeypatch):
    world, partner = empty_world, other_root(empty_world, "partner")
    ours, theirs = world.root.certificate, partner.certificate
    with monkeypatch.context() as patch:
        patch.setattr(lines, "root_name", lambda *_: ours.subject)
        key = SoftwareKey.generate()
        namesake = lines.issue_successor(theirs, partner.open_key(), key, period_of(theirs))
    trust = Trust(ours, [vouch(world, world.root, partner), to_der(namesake)])
    assert not trust.knows(namesake)
