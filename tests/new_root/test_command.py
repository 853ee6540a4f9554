"""`secmace roll_root`, and what a node makes of its files."""

import errno
import os
from itertools import count

import pytest
from django.core.management import CommandError

from authority.keys.founding import certification_request
from authority.keys.rollover import next_key
from tests.keys.rolling import advance_to
from tests.new_root.rolling import fork, move, pem, roll_root
from tests.revocation.probes import refused, secmace
from vpki.directory.lines import line_of
from vpki.directory.root import Root
from vpki.period import DAY
from vpki.x509.identity import Role


def test_a_full_disk_at_any_write_leaves_one_successor_after_a_repeat(endpoint, monkeypatch):
    world, replace = endpoint.world, os.replace
    first = world.root.certificate
    for allowed in count():
        copy, writes = fork(world.root), count()

        def fill(*paths, writes=writes, allowed=allowed):
            if next(writes) >= allowed:
                raise OSError(errno.ENOSPC, "No space left on device")
            replace(*paths)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", fill)
            try:
                secmace("roll_root", "--root", copy.folder)
                break
            except CommandError as error:
                assert "No space left" in str(error)
        seen = copy.certificate
        if allowed:
            with pytest.raises(CommandError, match="unfinished: run `secmace roll_root` again"):
                secmace("root_crl", "--root", copy.folder)
        made = secmace("roll_root", "--root", copy.folder)
        assert made["resumed"] == bool(allowed)
        assert line_of(copy.certificate)[:-1] == (first,) and seen in line_of(copy.certificate)
        assert "warnings" not in secmace("root_crl", "--root", copy.folder)
        last = copy.folder.rename(world.folder / f"repeated{allowed}")
    assert allowed > 10
    assert len(secmace("install", last / "root-link.pem")["installed"]) == 3
    assert secmace("install", last / "root-link.pem")["installed"] == []


def test_a_root_moves_into_an_hsm_and_its_successor_stays_there(empty_world, token, settings):
    world, settings.SECMACE_ROOT_PASSPHRASE = empty_world, token.pin
    world.add_domain("north")
    roll_root(world, "--pkcs11", token.uri)
    roll_root(world)
    assert len(list((world.root.folder / "keys").iterdir())) == 1
    move(world, "pca-north")
    assert "warnings" not in secmace("root_crl", "--root", world.root.folder)
    certificate = world.authority("pca-north").entry.certificates[-1]
    assert certificate.x509.issuer == world.root.certificate.subject


def test_a_new_root_allows_what_the_old_one_did_and_a_new_service(empty_world):
    world = empty_world
    secmace("create_root", world.folder / "root", "--only", 32, 36, 37)
    world.root = Root(world.folder / "root")
    world.add_domain("south", format="ieee1609dot2")
    secmace("kind", "set", "novel", "--at", "pca-south", "--permission", 36, "--permission", 4242)
    request = certification_request(next_key("pca-south", "test", world.now)[0])
    with refused("not-permitted", "roll_root --psid 4242"):
        world.root.certify(request, world.now)
    psids = roll_root(world, "--psid", 4242)["psids"]
    assert {32, 36, 37, 4242} < set(psids) and len(psids) == 5  # and the IK's
    move(world, "pca-south")
    assert world.authority("pca-south").entry.kind("novel")


def test_a_certificate_brings_the_new_root_and_an_old_one_does_not_take_it_back(empty_world):
    world = empty_world
    world.add_domain("north")
    request = certification_request(next_key("pca-north", "test", world.now)[0])
    (world.folder / "late.pem").write_bytes(world.root.certify(request, world.now)[1])
    secmace("roll_root", "--root", world.root.folder)
    world.add_authority("ra", Role.RA, "north")
    secmace("install", world.folder / "late.pem")
    assert world.directory.trust.root == world.root.certificate
    assert len({entry.first_root for entry in world.directory.entries.values()}) == 1


def test_bad_input_is_refused_and_changes_nothing(empty_world):
    world = empty_world
    world.add_domain("north")
    copy, stranger = fork(world.root), Root.create(world.folder / "other", "other", world.now)
    roll_root(world)
    before = pem(world.root)
    for root, error in ((copy, "a different successor"), (stranger, "takes `cross_certify`")):
        with pytest.raises(CommandError, match=error):
            secmace("install", secmace("roll_root", "--root", root.folder)["link"])
    with refused("conflict", "itself"):
        world.root.cross_certify(pem(copy), world.now)
    with pytest.raises(CommandError, match="secmace roll_root"):
        secmace("roll_key", "root")
    with pytest.raises(CommandError, match="holds no root"):
        secmace("roll_root", "--root", world.folder)
    world.jump(21 * 365 * DAY)
    with pytest.raises(CommandError, match="can name no successor"):
        secmace("roll_root", "--root", world.root.folder)
    assert pem(world.root) == before and world.directory.trust.root == world.root.certificate


def test_install_names_the_file_that_needs_the_link_first(endpoint):
    folder = endpoint.world.root.folder
    link = secmace("roll_root", "--root", folder)["link"]
    for name in ("root.crl", "etsi-lists.pem", "links.pem"):
        with pytest.raises(CommandError, match=f"/{name}: .*root-link.pem first"):
            secmace("install", folder / "earlier/1/root.pem", folder / name)
    assert secmace("install", link, folder / "root.crl", folder / "etsi-lists.pem")["installed"]


def test_no_certificate_is_written_over_one_of_the_line(empty_world):
    world, folder = empty_world, empty_world.root.folder
    other = Root.create(world.folder / "other", "other", world.now).folder / "root.pem"
    secmace("roll_root", "--root", folder)
    for name in ("links.pem", "root-link.pem", "earlier/1/root.pem"):
        with pytest.raises(CommandError, match="the root's own certificate"):
            secmace("cross_certify", other, "--root", folder, "--out", folder / name)
    secmace("cross_certify", other, "--root", folder, "--out", folder / "cross.pem")


def test_status_warns_years_before_the_root_ends_until_it_has_a_successor(empty_world):
    def warnings():
        return [x["text"] for x in secmace("status")["conditions"] if x["kind"] == "root"]

    world = empty_world
    secmace("create_root", world.folder / "root", "--days", 6 * 365 + 1)
    world.root = Root(world.folder / "root")
    world.add_domain("north")
    assert warnings() == []
    advance_to(world, world.now + 2 * DAY)
    assert "secmace roll_root" in warnings()[0]
    roll_root(world)
    assert warnings() == []
