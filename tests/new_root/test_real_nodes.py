"""An LTCA and a PCA on nodes of their own, with units of the releases and with a restore."""

import shutil
from itertools import count

import pytest

from evaluation.testbed import AuthorityPlan, Deployment, DomainPlan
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


def test_released_units_of_either_root_work_until_an_authority_rolls_over(site, tmp_path_factory):
    releases, numbers = [Release(tmp_path_factory.mktemp("old"), x) for x in COMMITS], count()

    def drive(release):
        tokens = [site.register("ltca", f"CAR{next(numbers)}") for _ in site.roots]
        return release.run("follow", roots=site.roots, url=site.urls["ltca"], tokens=tokens)

    assert list(map(drive, releases)) == [["ice", "ice"]] * 2
    roll(site, "ltca")
    refused = "the directory's signer is not certified by a trusted root"
    assert list(map(drive, releases)) == [[refused, refused]] * 2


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
