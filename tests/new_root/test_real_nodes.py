"""An LTCA and a PCA on nodes of their own, with units of the releases and with a restore."""

import shutil
import time
from itertools import count, product, starmap

import pytest

from evaluation.testbed import AuthorityPlan, Deployment, DomainPlan
from obu import Obu, Period
from tests.compatibility.release import COMMITS, Release
from tests.support.waiting import wait_for
from vpki.x509.identity import Role

PLANS = [AuthorityPlan("ltca", Role.LTCA, "north"), AuthorityPlan("pca", Role.PCA, "north")]
SETTINGS = {"SECMACE_SYNC_INTERVAL": "1", "SECMACE_BACKUP_PASSPHRASE": "for a trial"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The root has a successor, whose link was installed at the LTCA alone."""
    folder, domains = tmp_path_factory.mktemp("site"), [DomainPlan("north")]
    with Deployment(folder, domains, PLANS, split=True, environment=lambda _: SETTINGS) as site:
        site.start()
        site.roots = [shutil.copy(site.root_certificate, folder / "old.pem"), site.root_certificate]
        site.nodes["pca"].run("backup", folder / "before.backup")
        ltca = site.nodes["ltca"]
        ltca.run("install", ltca.run("roll_root", "--root", site.root_folder)["link"])
        yield site


def roll(site, name):
    node, request = site.nodes[name], site.folder / f"{name}.csr"
    node.run("roll_key", name, "--out", request)
    node.run("install", node.run("certify", request, "--root", site.root_folder)["certificate"])


def keys_of(node, name):
    return next(x["keys"] for x in node.run("status")["authorities"] if x["name"] == name)


@pytest.fixture(scope="module")
def releases(tmp_path_factory):
    return [Release(tmp_path_factory.mktemp("old"), commit) for commit in COMMITS]


def test_a_root_of_a_release_gets_a_successor_and_that_release_then_refuses_it(site, releases):
    for release in releases:
        folder = release.folder / "root"
        assert release.run("follow", step="create", folder=folder) is None
        assert 36 in site.nodes["ltca"].run("roll_root", "--root", folder)["psids"]
        assert "newer release" in release.run("follow", step="revoke", folder=folder)


def test_released_units_work_until_an_authority_rolls_over_and_follow_once_upgraded(
    site, releases, tmp_path
):
    numbers, url = count(), site.urls["ltca"]

    def drive(release, root):
        name = f"CAR{next(numbers)}"
        unit = {"home": tmp_path / name, "token": site.register("ltca", name)}
        return release.run("follow", step="drive", root=root, url=url, **unit)

    assert list(starmap(drive, product(releases, site.roots))) == ["ice"] * 4
    roll(site, "pca")
    wait_for(lambda: len(keys_of(site.nodes["ltca"], "pca")) == 2, "the PCA's new key")
    assert set(starmap(drive, product(releases, site.roots))) == {"no PCA serves the domain north"}
    for number in range(4, 8):
        with Obu.open(tmp_path / f"CAR{number}") as upgraded:
            assert upgraded.fetch(Period(int(time.time()), int(time.time()) + 120))


def test_a_node_learns_the_link_from_its_peer_also_after_a_restore_from_before_it(site):
    roll(site, "ltca")
    pca, keys = site.nodes["pca"], keys_of(site.nodes["ltca"], "ltca")
    wait_for(lambda: keys_of(pca, "ltca") == keys, "the LTCA's key under the new root")
    pca.run("backup", site.folder / "after.backup")
    for backup in ("after", "before"):
        pca.close()
        shutil.rmtree(pca.home)
        pca.run("restore", site.folder / f"{backup}.backup")
        assert keys_of(pca, "ltca") == keys
        assert pca.run("install", site.root_folder / "root-link.pem")["installed"] == []
