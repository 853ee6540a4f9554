"""The release's OBU against today's server, in both formats."""

import pytest

from evaluation.testbed import AuthorityPlan, Deployment, DomainPlan
from vpki.x509.identity import Role

FORMATS = {"north": "x509", "south": "ieee1609dot2"}
KINDS = ("emergency", "roadside")


@pytest.fixture(scope="module")
def site(release, tmp_path_factory):
    plans = [AuthorityPlan("ra", Role.RA, "north")]
    for domain, format in FORMATS.items():
        plans.append(AuthorityPlan(f"ltca-{domain}", Role.LTCA, domain, kinds=KINDS))
        plans.append(AuthorityPlan(f"pca-{domain}", Role.PCA, domain, format, kinds=KINDS))
    domains, settings = list(map(DomainPlan, FORMATS)), {"SECMACE_SYNC_INTERVAL": "1"}
    folder = tmp_path_factory.mktemp("site")
    with Deployment(folder, domains, plans, environment=lambda _: settings) as site:
        site.create()
        site.introduce()
        site.serve()
        yield site


@pytest.mark.parametrize(("domain", "abroad"), [("north", "south"), ("south", "north")])
def test_it_enrols_roams_reports_and_learns_of_an_eviction(release, site, tmp_path, domain, abroad):
    node = site.node_of("ra")
    units = {
        name: (
            site.urls[f"ltca-{home}"],
            site.register(f"ltca-{home}", f"{name}-{domain}", "--kind", kind),
        )
        for name, home, kind in (("native", domain, "ordinary"), ("visitor", abroad, "emergency"))
    }
    root = site.root_certificate
    seen = release.run(
        "vehicles", step="drive", folder=tmp_path, root=root, domain=domain, units=units
    )
    suspects = {each["serial"] for each in node.run("case", "reports")["suspects"]}
    assert seen.pop("serial") in suspects
    assert seen == {
        "formats": [FORMATS[domain]],
        "heard": ["ice", f"pca-{domain}"],
        "ocsp": ["good", "good"],
        "reported_to": "ra",
    }

    node.run("vehicle", "revoke", f"visitor-{domain}", "--ltca", f"ltca-{abroad}", "--reason", "x")
    assert release.run("vehicles", step="notice", folder=tmp_path) == {
        "verify": "revoked",
        "verify_innocent": None,
        "fetch": "revoked",
        "ocsp": ["good", "revoked"],
    }
