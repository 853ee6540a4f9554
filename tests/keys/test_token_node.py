"""A real node whose authorities keep their keys in SoftHSM2."""

import pytest

from evaluation.testbed import AuthorityPlan, Deployment, DomainPlan
from obu import Obu
from tests.keys.rolling import generations
from tests.revocation.outside import Outside
from tests.revocation.probes import crl, identifiers, listed, states
from tests.support.softhsm import soft_hsm
from tests.support.waiting import wait_for
from vpki.errors import Unreachable
from vpki.keys.custody import create_key, open_key
from vpki.x509.identity import Role

AUTHORITIES = [AuthorityPlan(f"{role}-north", role, "north") for role in Role]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("token-node")
    with soft_hsm(folder / "hsm") as token:
        secrets = dict.fromkeys(("SECMACE_KEY_PASSPHRASE", "SECMACE_ROOT_PASSPHRASE"), token.pin)
        with Deployment(
            folder, [DomainPlan("north")], AUTHORITIES, environment=lambda _: secrets
        ) as deployment:
            node, root = deployment.node_of("ra-north"), deployment.root_folder
            node.run("create_root", root, "--name", "root", "--pkcs11", token.uri)
            node.run("create_domain", "north")
            for plan in AUTHORITIES:
                request = folder / f"{plan.name}.csr"
                node.run(
                    *("create_authority", plan.name, "--role", plan.role, "--domain", "north"),
                    *("--url", deployment.urls[plan.name], "--out", request, "--pkcs11", token.uri),
                )
                node.run("install", node.run("certify", request, "--root", root)["certificate"])
            deployment.serve(workers=2)
            deployment.introduce()
            site = Outside(deployment, "ra-north")
            site.token = token
            yield site


def test_forked_workers_issue_resolve_and_revoke_with_keys_that_are_in_no_file(site):
    vehicle = site.vehicle()
    batches = [vehicle.pseudonyms("pca-north", vehicle.cell(n)) for n in range(2, 8)]
    site.wait_for_case(site.start_case(batches[0][0]))
    assert [states(site, batch) for batch in batches] == [{"revoked"}] * 6
    wait_for(lambda: listed(crl(site, "pca-north")) >= identifiers(batches[0]), "the CRL")
    files = [path for path in site.deployment.folder.rglob("*") if path.is_file()]
    with_keys = {path.parent for path in files if b"PRIVATE KEY" in path.read_bytes()}
    assert with_keys == {site.node.home / "tls"}


def test_while_the_token_is_away_requests_get_503_and_spend_nothing(site):
    vehicle = site.vehicle()
    cell, ticket = vehicle.cell(3), vehicle.ticket("pca-north", vehicle.cell(2))
    with site.token.unplugged():
        for _ in range(4):
            for attempt in (
                lambda: vehicle.spend(ticket),
                lambda: vehicle.ticket("pca-north", cell),
            ):
                with pytest.raises(Unreachable, match="cannot answer now: a key"):
                    attempt()
        url = f"{site.deployment.urls['pca-north']}/v1/health"
        assert site.transport.request("GET", url, issuers=None).status == 503
        assert crl(site, "pca-north").next_update > site.now
    assert states(site, vehicle.spend(ticket)) == {"good"}
    assert states(site, vehicle.pseudonyms("pca-north", cell)) == {"good"}


def test_a_running_node_replaces_a_compromised_key_without_a_restart(site):
    node, root = site.node, site.deployment.root_folder
    vehicle, old = site.vehicle(), site.directory.find("pca-north").certificates[0]
    trusted, url = site.deployment.root_certificate.read_bytes(), site.deployment.urls["ltca-north"]
    unit = Obu.create(None, trusted, url, transport=site.transport)
    unit.enrol(site.deployment.register("ltca-north", "UNIT"))
    request = site.deployment.folder / "next.csr"
    node.run("roll_key", "pca-north", "--pkcs11", site.token.uri, "--out", request)
    node.run("install", node.run("certify", request, "--root", root)["certificate"])
    assert generations(site, vehicle.pseudonyms("pca-north", vehicle.cell(2))) == {1}

    node.run("install", node.run("root_crl", "--root", root, "--revoke", old.key_id)["crl"])
    site.read_directory()
    assert old.x509 not in site.directory.find("pca-north").tls_issuers(site.now)
    new = vehicle.pseudonyms("pca-north", vehicle.cell(4))
    assert (generations(site, new), states(site, new)) == ({2}, {"good"})
    # Its directory has neither the revocation nor the new key.
    assert generations(site, unit.fetch(vehicle.cell(2))) == {2}


def test_a_token_with_its_own_pin_sits_beside_files_under_a_passphrase(site, tmp_path):
    (tmp_path / "pin").write_text(site.token.pin + "\n")
    uri = f"{site.token.uri}&pin-source={tmp_path / 'pin'}"
    location, made = create_key(tmp_path, "ra", "the passphrase of the files", uri)
    assert open_key(tmp_path, location, "the passphrase of the files").public_key == made.public_key
