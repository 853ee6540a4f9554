"""Sets up a node and uses it, to leave one of everything that the release stores."""

import time
from contextlib import ExitStack, suppress
from pathlib import Path

from console_client import Console
from vpki.identity import Role

from evaluation.demo.checks import on_crls, wait_until
from evaluation.testbed import AuthorityPlan, Deployment, DomainPlan
from obu import Obu, Period
from vpki.transport import HttpsTransport

AUTHORITIES = [
    AuthorityPlan("ltca-north", Role.LTCA, "north"),
    AuthorityPlan("pca-north", Role.PCA, "north"),
    AuthorityPlan("ltca-south", Role.LTCA, "south"),
    AuthorityPlan("pca-south", Role.PCA, "south", "ieee1609dot2"),
    AuthorityPlan("ra", Role.RA, "north"),
]
# Each vehicle's home, and where it drives.
VEHICLES = {
    "CAR": ("north", "north"),
    "TRUCK": ("south", "south"),
    "VISITOR": ("south", "north"),
    "OFFENDER": ("north", "south"),
    "THIEF": ("north", "north"),
}
ROLES = {"ann": ["ra-analyst"], "bob": ["ra-approver", "ra-identity-viewer"], "tess": ["auditor"]}


class PowerCut(BaseException):
    pass


class DyingTransport(HttpsTransport):
    def request(self, method, url, **options):
        response = super().request(method, url, **options)
        if url.endswith("/v1/pseudonyms"):
            raise PowerCut
        return response


def main(folder, settings, passphrase):
    folder, domains = Path(folder), [DomainPlan("north"), DomainPlan("south")]
    with (
        Deployment(folder, domains, AUTHORITIES, environment=lambda _: settings) as site,
        ExitStack() as units,
    ):
        node, root = site.node_of("ra"), site.root_certificate
        site.create()
        site.introduce()
        console = Console(node.serve("--console", "127.0.0.1:0")["console"])
        passwords = {name: node.run("operator", "add", name)["password"] for name in ROLES}
        for name, roles in ROLES.items():
            for role in roles:
                node.run("operator", "grant", name, role, "ra")
        totp_secret = console.set_up_authenticator("tess", passwords["tess"])

        trip, obus = Period(int(time.time()), int(time.time()) + 1200), {}
        (folder / "vehicles").mkdir()
        for name, (home, domain) in VEHICLES.items():
            url, store = site.urls[f"ltca-{home}"], folder / "vehicles" / name
            secret = passphrase if name == "CAR" else None
            obu = units.enter_context(Obu.create(store, root.read_bytes(), url, passphrase=secret))
            obu.enrol(site.register(f"ltca-{home}", name))
            obu.fetch(trip, domain=domain)
            (folder / f"{name}.message").write_bytes(obu.sign(name.encode()))
            obus[name] = obu
        obus["CAR"].renew()
        last = obus["TRUCK"].pseudonyms()[-1].period.end
        dying = Obu.open(folder / "vehicles" / "TRUCK", transport=DyingTransport())
        with dying, suppress(PowerCut):
            dying.fetch(Period(last, last + 600))

        def case(operator, *arguments):
            return node.run("case", *arguments, "--operator", operator, input=passwords[operator])

        def file(name, action):
            message = folder / f"{name}.message"
            return case("ann", "file", message, "--action", action, "--reason", "ice")["case"]

        obus["TRUCK"].update_crls()
        obus["TRUCK"].report((folder / "OFFENDER.message").read_bytes(), "there is no ice")
        eviction = file("OFFENDER", "evict")
        assert case("bob", "approve", eviction, "--wait", 120)["state"] == "done"
        case("bob", "evidence", eviction, "--out", folder / "evidence.jws")
        node.run("vehicle", "revoke", "THIEF", "--ltca", "ltca-north", "--reason", "stolen")
        revoked = [obus[name].pseudonyms()[-1] for name in ("OFFENDER", "THIEF")]
        wait_until(lambda: all(on_crls(revoked, obus["CAR"].directory())), "the CRLs list both")
        obus["TRUCK"].update_crls()
        facts = {
            "ports": site.port_of,
            "passwords": passwords,
            "totp_secret": totp_secret,
            "finished_case": eviction,
            "open_case": file("VISITOR", "identify"),
            "unused_token": site.register("ltca-north", "NEW"),
            "ltcs": {name: obu.ltc.hex() for name, obu in obus.items()},
            "pseudonyms": {n: [p.encoded.hex() for p in o.pseudonyms()] for n, o in obus.items()},
        }
        node.stop()
        for name, *arguments in (["status"], ["operator", "list"], ["case", "reports"]):
            facts[name] = node.run(name, *arguments)
        facts["audit_entries"] = node.run("verify_audit")["entries"]
        node.run("backup", folder / "node.backup")
        return facts
