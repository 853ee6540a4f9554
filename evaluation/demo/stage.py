"""The demo's authorities, their nodes and their operators."""

import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from evaluation.demo.folder import State
from evaluation.testbed import AuthorityPlan, Deployment, DomainPlan, Node, Ports
from evaluation.testbed.deployment import for_all
from evaluation.testbed.ports import LOOPBACK
from vpki.encoding.files import read_file, write_private
from vpki.errors import SecmaceError
from vpki.policy import Policy
from vpki.x509.identity import Role

DEFAULT_PORT = 8400
POLICY = Policy()
DOMAINS = (DomainPlan("north", POLICY), DomainPlan("south", POLICY))
KINDS = ("emergency", "roadside")
AUTHORITIES = (
    AuthorityPlan("ra", Role.RA, "north"),
    AuthorityPlan("ltca-north", Role.LTCA, "north"),
    AuthorityPlan("ltca-south", Role.LTCA, "south", kinds=KINDS),
    AuthorityPlan("pca-north", Role.PCA, "north", also_serves=("south",)),
    AuthorityPlan("pca-south", Role.PCA, "south", "ieee1609dot2", kinds=KINDS),
)
API_LTCA = "ltca-north"
EA, AA = "ltca-south", "pca-south"
_ETSI_OFFSETS = {EA: 15, AA: 16}  # after the ports that --split needs
# Each operator is named after their role.
OPERATORS = {
    "ra-analyst": (Role.RA,),
    "ra-approver": (Role.RA,),
    "ra-identity-viewer": (Role.RA,),
    "ltca-operator": (Role.LTCA,),
    "pca-operator": (Role.PCA,),
    "auditor": tuple(Role),
}


@dataclass(frozen=True, slots=True)
class Stage:
    deployment: Deployment
    state: State

    @property
    def folder(self) -> Path:
        return self.deployment.folder

    @property
    def root(self) -> Path:
        """A copy of the certificate, so that the root's folder can be taken away."""
        return self.folder / "root.pem"

    def console_url(self, authority: str) -> str:
        ports = self.state.console_ports
        return f"http://{LOOPBACK}:{ports.get(authority) or ports['node']}/"

    def found(self) -> None:
        """Makes whatever earlier runs have not."""
        if not self.state.has_tables:
            for node in self.deployment.nodes.values():
                for unfinished in node.home.glob("secmace.sqlite3*"):
                    unfinished.unlink()
            try:
                hosted = self.deployment.hosted()
            except SecmaceError as error:
                if not str(error).startswith("wrong database"):
                    raise
                hosted = {"another node"}
            if hosted:
                names = ", ".join(sorted(hosted))
                raise SecmaceError(f"the database already holds {names}; the demo needs a new one")
            self.state.has_tables = True
            self.state.save(self.folder)
        for_all(self.deployment.nodes.values(), _bring_up_to_date)
        if not self.root.exists():
            self.deployment.create()
            write_private(self.root, read_file(self.deployment.root_certificate))
        for name in self.state.etsi_ports:
            listed = self.deployment.node_of(name).run("status")["authorities"]
            if not any(each["name"] == name and each["etsi_certificates"] for each in listed):
                self.deployment.open_endpoint(name)

    def serve(self) -> None:
        nodes = self.deployment.nodes
        for name, port in self.state.public_ports.items():
            self.deployment.node_of(name).run("public_address", name, f"http://{LOOPBACK}:{port}")
        for name, node in nodes.items():
            console = f"{LOOPBACK}:{self.state.console_ports[name]}"
            node.start("--console", console, workers=1 if self.state.split else 2)
            if "REDIS_URL" in node.environment:
                node.start_celery()
        for_all(nodes, self._appoint_operators)  # while the servers start
        for node in nodes.values():
            node.wait_until_listening()
        self.deployment.introduce()
        self._make_api_token()

    def _make_api_token(self) -> None:
        """Unless the last run's still works."""
        run = partial(self.deployment.node_of(API_LTCA).run, "service_token")
        states = {token["name"]: token["state"] for token in run("list")["tokens"]}
        if states.get(self.state.api_token[0]) != "active":
            name = f"demo-{secrets.token_hex(3)}" if "demo" in states else "demo"
            self.state.api_token = name, run("add", name, "ltca-operator", API_LTCA)["token"]
            self.state.save(self.folder)

    def _appoint_operators(self, name: str) -> None:
        node = self.deployment.nodes[name]
        run = partial(node.run, "operator")
        known = run("list")["operators"]
        hosted = [plan for plan in AUTHORITIES if self.deployment.node_of(plan.name) is node]
        for role, places in OPERATORS.items():
            authorities = [plan.name for plan in hosted if plan.role in places]
            if not authorities:
                continue
            # The logins that the demo prints must work, whatever was tried on them last time.
            verb = "password" if role in known else "add"
            run(verb, role, "--ask", input=self.state.passwords[role])
            if "disabled" in known.get(role, ()):
                run("enable", role)
            for authority in authorities:
                run("grant", role, role, authority)


def _bring_up_to_date(node: Node) -> None:
    """An earlier release may have made the demo's folder."""
    try:
        node.run("clock", "show")
    except SecmaceError:
        node.migrate()


@contextmanager
def open_stage(
    folder: Path, state: State, port: int | None, settings: Mapping[str, str]
) -> Iterator[Stage]:
    """Reserves the ports: from `port` on, the RA's console, the authorities, and the rest."""
    first = DEFAULT_PORT if port is None else port
    # Before there are tables, no certificate holds a URL.
    kept, consoles = (state.ports, state.console_ports) if state.has_tables else ({}, {})

    def choose(earlier: int | None, offset: int) -> int:
        return earlier or (first and first + offset)

    plans = [replace(p, port=choose(kept.get(p.name), i)) for i, p in enumerate(AUTHORITIES, 1)]
    endpoints = state.etsi_ports if state.has_tables else {}
    # A demo from before the ETSI endpoint gets it by a rollover, which takes the root's key.
    if endpoints or (folder / "root").exists() or not (folder / "root.pem").exists():
        etsi = {name: choose(endpoints.get(name), offset) for name, offset in _ETSI_OFFSETS.items()}
        plans = [replace(plan, etsi_port=etsi.get(plan.name)) for plan in plans]
    with (
        Ports() as ports,
        Deployment(
            folder,
            DOMAINS,
            plans,
            split=state.split,
            environment=lambda _: {**settings, "SECMACE_DEMO": "1"},
            single_home=folder,
        ) as deployment,
    ):
        main, *others = deployment.nodes
        wanted = {main: port or choose(consoles.get(main), 0)}
        wanted |= {n: choose(consoles.get(n), i) for i, n in enumerate(others, len(plans) + 1)}
        if wanted[main] in {*deployment.port_of.values(), *map(wanted.get, others)} - {0}:
            raise SecmaceError(f"port {wanted[main]} belongs to one of this demo's authorities")
        state.ports, state.etsi_ports = deployment.port_of, deployment.etsi_port_of
        state.console_ports = {name: ports.reserve(number) for name, number in wanted.items()}
        kept = state.public_ports if state.has_tables else {}
        state.public_ports = {
            plan.name: ports.reserve(choose(kept.get(plan.name), offset))
            for offset, plan in enumerate(plans, len(plans) + len(wanted))
        }
        for role in OPERATORS:
            state.passwords.setdefault(role, secrets.token_hex(10))
        state.save(folder)
        yield Stage(deployment, state)
