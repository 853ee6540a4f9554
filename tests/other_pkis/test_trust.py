"""`secmace-obu trust`, with no unit and no node. Distribution centres are mocks on loopback."""

import json
import socket
from contextlib import closing
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

import pytest

from obu.cli import main
from obu.reception.other_roots import OtherRoots
from obu.store import FileStore, StorageError
from tests.its import foreign
from tests.its.pki import NOW, alter
from tests.other_pkis.maker import WEEK, Maker, add_aa, add_manager, add_root, delete
from tests.support.programs import shared_file


class User:
    """Arguments that are bytes become files."""

    def __init__(self, capsys):
        self._capsys, self._files = capsys, (Path(f"file{n}") for n in count())

    def __call__(self, *arguments):
        answer = self._run(arguments)
        assert "error" not in answer, answer
        return answer

    def refused(self, *arguments):
        answer = self._run(arguments)
        return f"{answer['code']}: {answer['error']}"

    def trusts(self, maker):
        lists = maker.managers_list(), maker.roots_list()
        return self("trust", "add", *lists, "--manager", maker.manager.encoded)

    def roots(self):
        return [root["name"] for root in self("trust", "list")["roots"]]

    def _run(self, arguments):
        status = main([*map(self._word, arguments), "--json"])
        answer = json.loads(self._capsys.readouterr().out)
        assert status == ("error" in answer)
        return answer

    def _word(self, argument):
        if isinstance(argument, bytes):
            (file := next(self._files)).write_bytes(argument)
            return str(file)
        return str(argument)


@pytest.fixture
def user(capsys, tmp_path, monkeypatch, time_machine):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SECMACE_OBU_HOME", "car")
    time_machine.move_to(NOW, tick=False)
    return User(capsys)


@pytest.fixture(scope="module")
def maker():
    return Maker(NOW)


def path(what, holder):
    return f"/{what}/{holder.id.hex().upper()}"


def test_the_real_list_is_taken_in_its_time_and_no_host_is_called(user, time_machine, monkeypatch):
    listed = shared_file("etsi-vectors/eu-trust-list.oer").read_bytes()
    manager = "--manager", shared_file("its-vectors/eu-trust-list-manager.oer")
    for name in ("getaddrinfo", "socket"):
        monkeypatch.setattr(socket, name, lambda *_, **__: pytest.fail("it used the network"))
    assert "the list expired at 2025" in user.refused("trust", "add", listed, *manager)
    time_machine.move_to(datetime(2025, 3, 20, tzinfo=UTC), tick=False)
    assert "bad-signature" in user.refused("trust", "add", alter(listed, -1), *manager)
    assert not Path("car").exists()
    roots = user("trust", "add", listed, *manager)["roots"]
    assert roots and all(root["centres"] for root in roots)
    assert user("trust", "list")["roots"] == roots


@pytest.mark.parametrize("curve", foreign.CURVES)
def test_messages_verify_on_every_curve_until_the_root_is_removed(user, curve):
    maker = Maker(NOW, curve)
    cam = maker.signed(maker.car(curve=curve))
    assert "trust add" in user.refused("verify", cam)
    [root] = user.trusts(maker)["roots"]
    assert (root["id"], root["manager"]) == (maker.root.id.hex(), "Manager")
    verified = user("verify", cam)
    assert (verified["text"], verified["pca"]) == ("hello", "Alpha AA")
    assert (verified["root"], verified["crl_stale"]) == ("Alpha root", True)
    user("trust", "add", maker.crl())
    assert not user("verify", cam)["crl_stale"]
    assert "bad-signature" in user.refused("verify", alter(cam, -1))
    assert user("trust", "remove", "alpha ROOT")["roots"] == []
    user("trust", "add", maker.managers_list(None, 1))  # which does not bring it back
    assert "trust add" in user.refused("verify", cam)
    assert user("trust", "remove", maker.manager.id.hex()) == {"roots": [], "managers": []}
    assert "not-found" in user.refused("trust", "remove", "Manager")


def test_a_message_with_a_digest_needs_its_signer(user, maker):
    user.trusts(maker)
    car = maker.car()
    cam = maker.signed(car, signer=("digest", car.id))
    assert "--signer FILE" in user.refused("verify", cam)
    assert "untrusted" in user.refused("verify", cam, "--signer", maker.cam())
    for signer in (car.encoded, maker.signed(car)):
        assert user("verify", cam, "--signer", signer)["root"] == "Alpha root"


def test_a_message_must_keep_to_its_roots_permissions_and_region(user):
    only_cams = [foreign.grant({"psid": 36}, depth=2)]
    maker = Maker(NOW, region=foreign.REGIONS["circle"], certIssuePermissions=only_cams)
    user.trusts(maker)
    inside = foreign.PLACE | {"elevation": 0}
    user("verify", maker.cam(generationLocation=inside))
    outside = maker.cam(generationLocation=inside | {"latitude": 0})
    assert user.refused("verify", outside).startswith("not-permitted")
    wide = maker.new_aa("Wide", certIssuePermissions=[foreign.grant({"psid": 137})])
    user("trust", "add", maker.roots_list([add_aa(wide)], 1, full=False))
    light = maker.signed(maker.car(wide, appPermissions=[{"psid": 137}]), psid=137)
    assert user.refused("verify", light).startswith("not-permitted")


def test_each_bad_file_is_refused_with_its_cause_and_changes_nothing(user, maker):
    other, first = Maker(NOW), maker.managers_list(None, 5, age=60)
    assert "give that manager's certificate" in user.refused("trust", "add", first)
    assert "and not by" in user.refused("trust", "add", first, "--manager", other.manager.encoded)
    lists = first, maker.roots_list(None, 5, age=60), maker.crl(age=60)
    held = user("trust", "add", *lists, "--manager", maker.manager.encoded)
    for file, cause in [
        (first.replace(b"dc.example", b"dc.exbmple"), "bad-signature"),
        (alter(lists[1], -1), "bad-signature"),
        (alter(lists[2], -1), "bad-signature"),
        (maker.managers_list(None, 6, lasts=0), "the list expired at"),
        (maker.crl(lasts=0), "the CRL expired at"),
        (maker.managers_list(None, 4, age=61), "older than the one held"),
        (maker.managers_list(None, 4, age=60), "older than the one held"),
        (maker.roots_list(None, 4, age=61), "older than the one held"),
        (maker.crl(age=61), "older than the one held"),
        (maker.roots_list(None, 6, age=-3600), "clock-skew"),
        (maker.roots_list(None, 7, full=False), "needs the list before it"),
        (maker.roots_list([add_root(other.root)], 6), "may not list entries of the kind ROOT"),
        (maker.managers_list([add_aa(maker.aa)], 6), "may not list entries of the kind AA"),
        (maker.managers_list([add_root(maker.aa)], 6), "which is no root"),
        (maker.managers_list(None, 6, by=maker.root), "not trusted"),
        (other.roots_list(), "no trusted root"),
        (other.link(other.root, maker.root), "not signed by a trusted root"),
        (maker.aa.encoded, "is not a root"),
        (maker.cam(), "no trust list or CRL"),
        (first[:-9], "malformed"),
        (b"some text", "malformed"),
        (b"", "is empty"),
    ]:
        assert cause in user.refused("trust", "add", maker.crl(maker.aa, age=60), file)
    assert user("trust", "add", *lists) == held


def test_deltas_add_and_delete_and_their_numbers_wrap_round(user, maker):
    second, root = maker.new_aa("Second"), maker.new_root("Beta root")
    lists = maker.managers_list(None, 255), maker.roots_list(None, 255)
    user("trust", "add", *lists, "--manager", maker.manager.encoded)
    delta = maker.roots_list([delete(maker.aa), add_aa(second)], 0, full=False)
    user("trust", "add", delta, delta)
    assert user("verify", maker.signed(maker.car(second)))["pca"] == "Second"
    assert user.refused("verify", maker.cam()).startswith("untrusted")
    user("trust", "add", maker.managers_list([delete(maker.root), add_root(root)], 0, full=False))
    assert user.roots() == ["Beta root"]
    assert user.refused("verify", maker.signed(maker.car(second))).startswith("untrusted")


@pytest.mark.parametrize("revoked", ["aa", "root"])
def test_a_roots_crl_ends_trust_and_stays_in_force_when_overdue(user, maker, revoked, time_machine):
    user.trusts(maker)
    user("trust", "add", maker.crl(getattr(maker, revoked)))
    time_machine.shift(2 * WEEK)
    assert user.refused("verify", maker.cam(age=-2 * WEEK)).startswith("revoked")


def test_an_overdue_list_is_flagged(user, maker, time_machine):
    user.trusts(maker)
    assert not user("verify", maker.cam())["directory_stale"]
    time_machine.shift(WEEK)
    assert user("verify", maker.cam(age=-WEEK))["directory_stale"]


@pytest.mark.parametrize("countersigned", [False, True])
@pytest.mark.parametrize("curve", ["ecdsaNistP256", "ecdsaBrainpoolP384r1"])
def test_a_roots_link_leads_to_one_successor(user, curve, countersigned):
    maker = Maker(NOW, curve)
    user.trusts(maker)
    new = maker.new_root("Next root")
    aa = maker.new_aa("Next AA", new)
    its_list = maker.roots_list([add_aa(aa)], by=new)
    assert "no trusted root" in user.refused("trust", "add", its_list)
    user("trust", "add", maker.link(maker.root, new, countersigned=countersigned), its_list)
    assert user("verify", maker.signed(maker.car(aa)))["root"] == "Next root"
    assert user("verify", maker.cam())["root"] == "Alpha root"
    rival = maker.link(maker.root, maker.new_root("Rival"))
    assert "another successor" in user.refused("trust", "add", rival)
    user("trust", "remove", "Manager")
    assert user.roots() == []


def test_a_root_cannot_widen_its_permissions_by_a_link(user):
    only_cams = {"certIssuePermissions": [foreign.grant({"psid": 36}, depth=2)]}
    maker = Maker(NOW, **only_cams)
    user.trusts(maker)
    link = maker.link(maker.root, maker.new_root("Wide"), countersigned=True)
    assert "its manager must list it" in user.refused("trust", "add", link)
    link = maker.link(maker.root, maker.new_root("Same", **only_cams), countersigned=True)
    user("trust", "add", link)
    assert user.roots() == ["Alpha root", "Same"]


@pytest.mark.parametrize("way", ["link", "entry"])
def test_a_manager_hands_over_and_its_old_key_then_counts_no_more(user, maker, way):
    user.trusts(maker)
    new = maker.new_manager("Next manager")
    its_list = maker.managers_list(None, 2, by=new)
    assert "not trusted" in user.refused("trust", "add", its_list)
    listed = maker.managers_list([add_manager(new, maker.url)], 1, full=False)
    handover = maker.link(maker.manager, new) if way == "link" else listed
    assert [x["name"] for x in user("trust", "add", handover, its_list)["managers"]] == [
        "Next manager"
    ]
    assert "has been replaced" in user.refused("trust", "add", maker.managers_list(None, 3))


def test_only_an_update_asks_the_centres_and_it_takes_deltas_crls_and_links(user, server):
    maker = Maker(NOW, url=f"{server.url}/")
    ctl, crl, second = path("getctl", maker.root), path("getcrl", maker.root), maker.new_aa("Two")
    ectl = path("getectl", maker.manager)
    server.answers |= {ectl: maker.managers_list(), ctl: maker.roots_list(), crl: maker.crl()}
    user("trust", "add", maker.managers_list(), "--manager", maker.manager.encoded)
    assert "`trust update`" in user.refused("verify", maker.cam())
    assert not server.asked
    user("trust", "update")
    assert not user("verify", maker.cam())["crl_stale"]

    new = maker.new_manager("Next manager")
    server.answers = {
        "/gettlmlinkcertificate": maker.link(maker.manager, new),
        path("getectl", new): maker.managers_list(None, 1, by=new),
        f"{ctl}/1": maker.roots_list([add_aa(second)], 1, full=False),
        crl: maker.crl(maker.aa),
    }
    assert user("trust", "update")["managers"][0]["name"] == "Next manager"
    assert user("verify", maker.signed(maker.car(second)))["pca"] == "Two"
    assert user.refused("verify", maker.cam()).startswith("revoked")


def test_a_centre_that_fails_or_lies_is_named_and_stops_no_other_update(user, maker, server):
    user.trusts(maker)
    server.answers = {
        path("getctl", maker.root): maker.new_root("The centre's own").encoded,
        path("getcrl", maker.root): maker.crl(maker.aa),
    }
    error = user.refused("trust", "update", "--url", server.url)
    assert "no new list of Manager" in error and "status 404" in error
    assert "no new list of Alpha root" in error and "nothing that is signed" in error
    assert user.roots() == ["Alpha root"]
    assert user.refused("verify", maker.cam()).startswith("revoked")


def test_a_centre_cannot_pass_one_file_off_as_another(user, maker, server):
    """Or it could keep a new CRL from the unit, and the update would seem to succeed."""
    user.trusts(maker)
    asked = ("getectl", maker.manager), ("getctl", maker.root), ("getcrl", maker.root)
    server.answers = {path(*each): maker.roots_list() for each in asked}
    error = user.refused("trust", "update", "--url", server.url)
    assert "no new CRL of Alpha root" in error and "no new list of Manager" in error
    assert "no new list of Alpha root" not in error


@pytest.mark.parametrize("new_first", [False, True])
def test_a_manager_and_its_successor_that_were_added_apart_become_one(user, server, new_first):
    maker = Maker(NOW, url=server.url)
    new = maker.new_manager("Next manager")
    for each in [maker.manager, new][:: -1 if new_first else 1]:
        user("trust", "add", maker.managers_list(by=each), "--manager", each.encoded)
    server.answers = {
        "/gettlmlinkcertificate": maker.link(maker.manager, new),
        path("getectl", new): maker.managers_list(None, 1, by=new),
        path("getctl", maker.root): maker.roots_list(),
        path("getcrl", maker.root): maker.crl(),
    }
    assert [x["name"] for x in user("trust", "update")["managers"]] == ["Next manager"]
    assert "has been replaced" in user.refused("trust", "add", maker.managers_list(None, 2))
    assert user("trust", "remove", "Next manager") == {"roots": [], "managers": []}


def test_a_list_that_still_names_the_last_manager_does_not_bring_it_back(user, server):
    maker = Maker(NOW, url=server.url)
    old = Maker(NOW - WEEK).new_manager("Last manager")
    both = [add_manager(old, server.url), add_manager(maker.manager, server.url)]
    own, olds = maker.managers_list(both, age=1), maker.managers_list(both, by=old)
    user("trust", "add", own, "--manager", maker.manager.encoded)
    server.answers = {path("getectl", maker.manager): own, path("getectl", old): olds}
    assert [x["name"] for x in user("trust", "update")["managers"]] == ["Manager"]
    assert "not trusted" in user.refused("trust", "add", olds)


def test_an_update_does_not_pass_over_a_bad_list_in_silence(user, maker, server):
    user.trusts(maker)
    ctl, new = path("getctl", maker.root), maker.new_manager("Next manager")
    server.answers = {
        "/gettlmlinkcertificate": maker.link(maker.manager, new),
        path("getectl", maker.manager): maker.managers_list(None, 1),
        path("getectl", new): alter(maker.managers_list(None, 2, by=new), -1),
        f"{ctl}/1": maker.roots_list(None, 1, full=False),
        f"{ctl}/2": alter(maker.roots_list(None, 2, full=False), -1),
        ctl: maker.roots_list(None, 2),
        path("getcrl", maker.root): maker.crl(),
    }
    error = user.refused("trust", "update", "--url", server.url)
    assert "no new list of Manager's successor" in error and "signature" in error
    held = user("trust", "list")
    assert [held[each][0]["list"]["sequence"] for each in ("managers", "roots")] == [1, 2]


def test_a_manager_may_be_removed_while_an_update_runs(user, maker, server):
    other = Maker(NOW)
    user.trusts(maker), user.trusts(other)

    def remove_the_other(_):
        with closing(FileStore(Path("car"))) as store:
            OtherRoots(store, lambda: NOW, None).remove(other.manager.id.hex())
        return maker.managers_list()

    server.answers[path("getectl", maker.manager)] = remove_the_other
    assert "no new list of Manager" not in user.refused("trust", "update", "--url", server.url)


def test_a_disk_that_fills_up_keeps_all_the_files_or_none(user, maker, monkeypatch):
    commit, commits = FileStore.commit, count()

    def once(store, *records):
        if next(commits):
            raise StorageError("the disk is full")
        commit(store, *records)

    monkeypatch.setattr(FileStore, "commit", once)
    assert user.trusts(maker)["roots"][0]["list"]
    assert "disk is full" in user.refused("trust", "add", maker.crl(maker.aa))


def test_a_fault_in_the_managers_file_is_not_blamed_on_the_list(user, maker):
    listed, manager = maker.managers_list(), maker.manager.encoded
    for file, cause in [
        (b"", "is empty"),
        (manager[:50], "truncated"),
        (manager + b"\n", "trailing"),
        (listed, "a signed message or list"),
    ]:
        error = user.refused("trust", "add", listed, "--manager", file)
        assert "the manager's file" in error and cause in error
    assert "a signed message or list" in user.refused("verify", maker.cam(), "--its-root", listed)


@pytest.mark.parametrize("words", ["trust update --url", "trust add x --manager", "run --socket"])
def test_an_empty_value_is_not_taken_for_none(user, capsys, words):
    """As from a variable that is not set. An update would then ask the real hosts."""
    with pytest.raises(SystemExit):
        main([*words.split(), ""])
    assert "is empty" in capsys.readouterr().err
