"""Two roots, each with a real node, that know of each other only through files."""

from contextlib import ExitStack

import pytest

from evaluation.testbed import AuthorityPlan, Deployment, DomainPlan
from evaluation.testbed.deployment import for_all
from obu import Obu
from tests.revocation.outside import Outside
from tests.revocation.probes import ltc_state, refused, states
from vpki.errors import SecmaceError
from vpki.period import Period
from vpki.x509.identity import Role

PAIRS = [("ltca", "ltca"), ("pca", "pca"), ("ltca", "ra"), ("pca", "ra"), ("ra", "ltca")]


def cross_certify(site, other):
    out = site.deployment.folder / "cross.pem"
    theirs, ours = other.deployment.root_certificate, site.deployment.root_folder
    made = site.node.run("cross_certify", theirs, "--root", ours, "--out", out)
    site.node.run("install", out)
    return made


def revoke(site, name):
    made = site.node.run("root_crl", "--root", site.deployment.root_folder, "--revoke", name)
    site.node.run("install", made["crl"])


def sync(*sites):
    for site in sites:
        site.node.run("sync")
        site.read_directory()


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    with ExitStack() as stack:
        deployments = {}
        for domain, format in (("north", "x509"), ("south", "ieee1609dot2")):
            plans = [
                AuthorityPlan(f"{role}-{domain}", role, domain, format if role == "pca" else "x509")
                for role in Role
            ]
            folder = tmp_path_factory.mktemp(domain)
            deployments[domain] = stack.enter_context(
                Deployment(folder, [DomainPlan(domain)], plans)
            )
        for_all(deployments.values(), Deployment.start)
        north, south = (Outside(made, f"ra-{domain}") for domain, made in deployments.items())
        with pytest.raises(SecmaceError, match="not certified by a trusted root"):
            north.node.run("trust", "ltca-north", south.deployment.urls["ltca-south"])
        for site, ours, other, theirs in (
            (north, "north", south, "south"),
            (south, "south", north, "north"),
        ):
            site.other_root = cross_certify(site, other)["key_id"]
            for role, peer in PAIRS:
                site.node.run("trust", f"{role}-{ours}", other.deployment.urls[f"{peer}-{theirs}"])
        sync(north, south)
        yield north, south


def test_units_roam_and_verify_each_other_under_their_own_roots(sites):
    units = []
    for site, home, away in zip(sites, ("north", "south"), ("south", "north"), strict=True):
        root, ltca = site.deployment.root_certificate.read_bytes(), f"ltca-{home}"
        unit = Obu.create(None, root, site.deployment.urls[ltca], transport=site.transport)
        unit.enrol(site.deployment.register(ltca, "UNIT"))
        unit.fetch(Period(site.now, site.now + 300), domain=away)
        units.append(unit)
    for sender, receiver, pca in zip(units, units[::-1], ("pca-south", "pca-north"), strict=True):
        receiver.update_crls()
        received = receiver.verify(sender.sign(b"hello"))
        assert (received.pca, received.crl_stale) == (pca, False)


def test_a_visitor_is_evicted_at_home_and_the_evidence_holds_under_either_root(sites, tmp_path):
    north, south = sites
    vehicle = north.vehicle()
    abroad = vehicle.pseudonyms("pca-south", vehicle.cell(2), via=["ltca-south"])
    at_home = vehicle.pseudonyms("pca-north", vehicle.cell(4))
    number = south.start_case(abroad[0])
    assert south.wait_for_case(number)["note"] == "The vehicle is evicted."
    assert (
        states(south, abroad)
        == states(north, at_home)
        == {ltc_state(north, vehicle)}
        == {"revoked"}
    )

    path = south.as_operator("bob", "evidence", number, "--out", tmp_path / "case")["evidence"]
    verify = "verify_evidence", path, "--root"
    assert south.node.run(*verify, south.deployment.root_certificate)["vehicle"] == vehicle.id
    verify += (north.deployment.root_certificate,)
    with pytest.raises(SecmaceError, match="not under this root"):
        north.node.run(*verify)
    cross = "--cross-certificate", north.deployment.folder / "cross.pem"
    assert north.node.run(*verify, *cross)["vehicle"] == vehicle.id


def test_a_peer_learns_the_new_key_of_an_authority_that_it_knows_as_revoked(sites):
    north, south = sites
    for own in ("ltca-south", "pca-south"):  # so that ltca-north is the only source of news
        south.node.run("trust", own, "pca-north", "ra-north", "--withdraw")
    revoke(north, north.directory.find("ltca-north").certificates[0].key_id)
    south.node.run("install", north.deployment.root_folder / "root.crl")
    sync(south)
    with refused("revoked"):
        south.directory.find("ltca-north")

    request, root = north.deployment.folder / "next.csr", north.deployment.root_folder
    north.node.run("roll_key", "ltca-north", "--out", request)
    north.node.run("install", north.node.run("certify", request, "--root", root)["certificate"])
    sync(north, south)
    vehicle = north.vehicle()
    assert vehicle.pseudonyms("pca-south", vehicle.cell(2), via=["ltca-south"])


def test_withdrawing_the_trust_stops_roaming_resolution_and_evidence_until_it_is_renewed(
    sites, tmp_path
):
    north, south = sites
    visitor, native = north.vehicle(), south.vehicle("south")
    abroad = visitor.pseudonyms("pca-south", visitor.cell(2), via=["ltca-south"])
    ticket = visitor.ticket("ltca-south", visitor.cell(4))
    in_the_north = native.pseudonyms("pca-north", native.cell(2), via=["ltca-north"])
    identified = south.start_case(abroad[0], "identify")
    south.wait_for_case(identified)
    path = south.as_operator("bob", "evidence", identified, "--out", tmp_path / "case")["evidence"]
    south.node.run("trust", "ltca-south", "ra-north")

    revoke(south, south.other_root)
    south.read_directory()
    with refused("revoked", "ltca-south refused"):
        visitor.exchange(ticket, "pca-south")
    with refused("revoked"):
        south.directory.verify_pseudonym(in_the_north[0])
    ours, theirs = south.start_case(abroad[0]), north.start_case(in_the_north[0])
    assert "ltca-north is revoked" in south.wait_for_case(ours, "waiting")["note"]
    assert "ra-north is revoked" in north.wait_for_case(theirs, "waiting")["note"]
    assert ltc_state(north, visitor) == ltc_state(south, native) == "good"
    root = "--root", south.deployment.root_certificate
    with pytest.raises(SecmaceError, match="ltca-north is revoked"):
        south.node.run("verify_evidence", path, *root, "--crl", root[1].with_suffix(".crl"))

    cross_certify(south, north)
    south.wait_for_case(ours)
    assert ltc_state(north, visitor) == "revoked"


def test_both_change_their_roots_and_vehicles_go_on_roaming(sites):
    north, south = sites
    first = south.deployment.root_certificate.read_bytes()
    for site, domain in zip(sites, ("north", "south"), strict=True):
        root, request = site.deployment.root_folder, site.deployment.folder / "next.csr"
        site.node.run("install", site.node.run("roll_root", "--root", root)["link"])
        site.node.run("roll_key", f"ltca-{domain}", "--out", request)
        site.node.run("install", site.node.run("certify", request, "--root", root)["certificate"])
    sync(north, south)
    unit = Obu.create(None, first, south.deployment.urls["ltca-south"], transport=south.transport)
    unit.enrol(south.deployment.register("ltca-south", "AFTER"))
    assert unit.fetch(Period(south.now, south.now + 300), domain="north")
    assert len(unit.directory().trust.successors) == 2
    assert unit.directory().find("ltca-north").generation == 3
