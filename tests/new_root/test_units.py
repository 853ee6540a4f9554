"""Units through a change of root."""

import subprocess

import pytest
from django.core.management import CommandError

from authority.models import NodeState, RootStatement
from authority.node.configuration import reconfigure
from tests.keys.rolling import advance_to
from tests.new_root.rolling import fork, move, pem, roll_root, unit_from
from tests.obu.rig import refusal
from tests.revocation.probes import both_formats, secmace
from tests.support.programs import require_program
from vpki.directory import succession
from vpki.directory.trust import load_root
from vpki.encoding.pem import to_pem
from vpki.period import DAY
from vpki.x509.addresses import crl_url_in
from vpki.x509.certificates import to_der


def issuer_of(unit):
    return unit.directory().verify_pseudonym(unit.pseudonyms()[-1]).issuer.certificate.x509


@both_formats
def test_units_of_either_root_believe_each_other_under_authorities_of_either(fleet, domain):
    world, old = fleet.world, fleet.world.root.certificate
    ids = set(world.directory.entries)
    units = [fleet.enrolled(domain)]
    roll_root(world)
    units.append(unit_from(fleet, pem(world.root), domain))
    for root, moving in ((old, f"pca-{domain}"), (world.root.certificate, f"ltca-{domain}")):
        for unit in units:
            unit.fetch(fleet.next(60))
            assert issuer_of(unit).issuer == root.subject
        for sender, receiver in (units, units[::-1]):
            assert receiver.verify(sender.sign(b"ice")).payload == b"ice"
        move(world, moving)
    for unit in units:
        unit.renew()
        unit.fetch(fleet.next(60))
        assert set(unit.directory().entries) == ids


def test_a_unit_that_was_off_through_two_changes_and_its_roots_end_catches_up(empty_fleet):
    fleet, world = empty_fleet, empty_fleet.world
    secmace("create_root", world.folder / "root", "--days", 30)
    world.root = succession.Root(world.folder / "root")
    world.add_domain("north")
    fleet.create(on_disk=True).directory()
    for _ in range(2):
        roll_root(world)
        move(world, "ltca-north", "pca-north")
    advance_to(world, world.now + 40 * DAY)
    unit = fleet.reopen()
    unit.enrol(world.register()[1])
    assert unit.fetch(fleet.next(60))
    world.transport.down |= {"ltca-north", "pca-north"}
    assert fleet.reopen().directory().trust.root == world.root.certificate


def test_a_unit_that_has_followed_a_link_refuses_another_successor(fleet):
    world, first, copy = fleet.world, fleet.world.root_der, fork(fleet.world.root)
    fleet.enrolled(on_disk=True)
    roll_root(world)
    followed = world.root.certificate
    advance_to(world, world.now + 3600)
    fleet.reopen().directory()

    with reconfigure(world.now) as state:  # the node forgets, and takes the other successor
        RootStatement.objects.all().delete()
        state.root = first
    world.root = copy
    roll_root(world)
    assert NodeState.objects.get().root == to_der(copy.certificate)
    fleet.add_pca("pca-fork")
    advance_to(world, world.now + 3600)
    stranger = unit_from(fleet, first)
    stranger.fetch(fleet.next(60), pca="pca-fork")
    unit = fleet.reopen()
    assert unit.directory().trust.root == followed
    assert refusal(unit.verify, stranger.sign(b"ice")).code == "untrusted"


def test_openssl_verifies_both_ways_and_sees_revocation_under_each_root(fleet, tmp_path):
    require_program("openssl")
    world, folder = fleet.world, fleet.world.root.folder
    roots = [pem(world.root)]
    for name in ("pca-second", "pca-third"):
        link = roll_root(world)["link"]
        roots.append(pem(world.root))
        fleet.add_pca(name)

    def verify(root, name, *options):
        certificate = world.directory.find(name, even_revoked=True).certificates[0]
        address = crl_url_in(certificate.x509.extensions)
        crl = world.transport.request("GET", address, issuers=None).body
        for file, content in {"anchor": root, "own": certificate.der, "crl": crl}.items():
            (tmp_path / file).write_bytes(content)
        command = ["openssl", "verify", "-x509_strict", "-attime", str(world.now), "-CAfile"]
        command += ["anchor", *options, "own"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        return done.stdout + done.stderr

    names, checking = ("pca-north", "pca-second", "pca-third"), ("-crl_check", "-CRLfile", "crl")
    assert "unable to get local issuer" in verify(roots[0], names[1])
    for root in roots:
        for name in names:
            assert verify(root, name, "-untrusted", link, *checking) == "own: OK\n"
    secmace(
        "install", secmace("root_crl", "--root", folder, *(f"--revoke={x}" for x in names))["crl"]
    )
    world.transport.listeners |= dict.fromkeys(map(world.url, names), "ra/ra")
    for name in names:
        assert "certificate revoked" in verify(roots[-1], name, "-untrusted", link, *checking)


@pytest.mark.parametrize("mistake", ["a clock that was ahead", "too few days"])
def test_a_successor_that_is_not_valid_now_can_be_followed_by_one_that_is(fleet, mistake):
    require_program("openssl")
    world, folder, unit = fleet.world, fleet.world.root.folder, fleet.enrolled("south")
    ahead, days = (365 * DAY, 7300) if mistake == "a clock that was ahead" else (0, 1)
    succession.roll(world.root, world.now + ahead, days=days)
    secmace("install", folder / "root-link.pem")
    advance_to(world, world.now + 2 * DAY)
    with pytest.raises(CommandError, match=r"is valid in .* `secmace roll_root`"):
        move(world, "pca-south")
    link = roll_root(world)["link"]
    move(world, "ltca-south", "pca-south")
    unit.fetch(fleet.next(60))
    assert issuer_of(unit).issuer == world.root.certificate.subject
    if ahead:  # a stock tool goes by the links' dates, so it cannot pass a root that has ended
        command = ["openssl", "verify", "-attime", str(world.now), "-untrusted", link, "-CAfile"]
        own = to_pem("CERTIFICATE", to_der(issuer_of(unit)))
        subprocess.run([*command, folder / "earlier/1/root.pem"], input=own, check=True)


def test_an_export_leads_from_a_pseudonym_of_the_old_root_to_the_new(fleet, tmp_path):
    require_program("openssl")
    roll_root(fleet.world)
    out = tmp_path / "export"
    pseudonym = fleet.supplied().export(out)[0]
    assert load_root((out / "root.pem").read_bytes()) == fleet.world.root.certificate
    command = ["openssl", "verify", "-attime", str(fleet.world.now), "-CAfile", out / "root.pem"]
    subprocess.run([*command, "-untrusted", *out.glob("chain-*"), pseudonym], check=True)


@pytest.mark.parametrize("lost", [False, True], ids=["old key kept", "old key lost"])
def test_what_is_revoked_before_or_after_a_change_stays_revoked(fleet, lost):
    world, folder = fleet.world, fleet.world.root.folder
    old, (old_key,) = world.root.certificate, (folder / "keys").iterdir()
    senders, unit = [fleet.supplied("north"), fleet.supplied("south")], fleet.enrolled()
    stale = (folder / "root.crl").read_bytes()
    secmace("root_crl", "--root", folder, "--revoke", "pca-north")  # and nobody installs it
    roll_root(world)
    if lost:
        old_key.unlink()
    made = secmace("root_crl", "--root", folder, "--revoke", "pca-south")
    assert ("cannot sign its lists" in "".join(made.get("warnings", ()))) == lost
    secmace("install", made["crl"])
    trust = world.directory.trust
    assert len(trust.crls[old.subject].serials) == 2 - lost  # all that a released unit reads
    assert trust.extended([], [stale]) == trust
    messages = [sender.sign(b"ice") for sender in senders]
    advance_to(world, world.now + 3600)
    for receiver in (unit, unit_from(fleet, pem(world.root))):
        receiver.directory()
        assert [refusal(receiver.verify, x, max_age=DAY).code for x in messages] == ["revoked"] * 2
