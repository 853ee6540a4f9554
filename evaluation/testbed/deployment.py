"""A root, domains and authorities that all trust one another, on one node or on one each."""

import shutil
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self, TypeVar

from evaluation.testbed.node import Node
from evaluation.testbed.ports import LOOPBACK, Ports
from vpki.errors import Code, Refusal
from vpki.policy import Policy
from vpki.profile import FormatName
from vpki.transport.proxies import go_direct
from vpki.x509.identity import Role

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True, slots=True)
class DomainPlan:
    name: str
    policy: Policy = field(default_factory=Policy)


@dataclass(frozen=True, slots=True)
class AuthorityPlan:
    name: str
    role: Role
    domain: str
    format: FormatName = "x509"
    port: int = 0
    also_serves: tuple[str, ...] = ()  # further domains of a PCA
    etsi_port: int | None = None  # at which it serves ETSI stations; 0 picks a free one
    token: str = ""  # the URI of a PKCS#11 token for its key
    days: int = 0  # of its certificate, if not the usual
    kinds: tuple[str, ...] = ()  # presets, beside the ordinary one

    def trusts(self, other: "AuthorityPlan") -> bool:
        if {self.role, other.role} == {Role.LTCA, Role.PCA}:
            ltca, pca = (self, other) if self.role is Role.LTCA else (other, self)
            return ltca.domain in (pca.domain, *pca.also_serves)
        return other != self


class Deployment:
    """`create` once for a folder; `serve` whenever it is opened.

    `environment` gives a node's settings by its name: the authority's, or "node" if it hosts all.
    That one lives in `single_home`, by default a folder of its own.
    """

    def __init__(
        self,
        folder: Path,
        domains: Sequence[DomainPlan],
        authorities: Sequence[AuthorityPlan],
        *,
        split: bool = False,
        environment: Callable[[str], Mapping[str, str]] = lambda _: {},
        single_home: Path | None = None,
    ) -> None:
        go_direct(LOOPBACK)  # before the nodes copy the environment
        self.folder, self.domains, self.authorities = folder.absolute(), domains, authorities
        self.root_folder = self.folder / "root"
        self.root_certificate = self.root_folder / "root.pem"
        self.ports = Ports()
        self.port_of = {plan.name: self.ports.reserve(plan.port) for plan in authorities}
        self.urls = {name: f"https://{LOOPBACK}:{port}" for name, port in self.port_of.items()}
        self.etsi_port_of = {
            plan.name: self.ports.reserve(plan.etsi_port)
            for plan in authorities
            if plan.etsi_port is not None
        }
        self.etsi_urls = {name: f"http://{LOOPBACK}:{n}" for name, n in self.etsi_port_of.items()}
        self.public_urls: dict[str, str] = {}
        names = [plan.name for plan in authorities] if split else ["node"]
        home = None if split else single_home
        self.nodes = {name: Node(home or self.folder / name, environment(name)) for name in names}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def node_of(self, authority: str) -> Node:
        return self.nodes.get(authority) or self.nodes["node"]

    def hosted(self) -> set[str]:
        """The authorities that the nodes already have. A new node gets its database from this."""
        found = for_all(self.nodes.values(), lambda node: node.run("status")["authorities"])
        return {each["name"] for listed in found for each in listed if each["hosted"]}

    def create(self) -> None:
        """If it is interrupted, another call completes it."""
        hosted = self.hosted()
        if not self.root_folder.exists():
            draft = self.folder / "root.unfinished"
            shutil.rmtree(draft, ignore_errors=True)
            next(iter(self.nodes.values())).run("create_root", draft, "--name", "root")
            draft.rename(self.root_folder)
        for_all([plan for plan in self.authorities if plan.name not in hosted], self._found)

    def open_endpoint(self, name: str) -> None:
        """For an authority that was founded without the ETSI endpoint of its plan."""
        node = self.node_of(name)
        request = node.run("roll_key", name, "--etsi-url", self.etsi_urls[name])["request"]
        node.run("install", node.run("certify", request, "--root", self.root_folder)["certificate"])

    def offer_publicly(self, name: str, port: int = 0) -> str:
        """Give an authority a plain-HTTP address, before its node serves."""
        url = self.public_urls[name] = f"http://{LOOPBACK}:{self.ports.reserve(port)}"
        self.node_of(name).run("public_address", name, url)
        return url

    def serve(
        self, arguments: Callable[[str], Sequence[object]] = lambda _: (), *, workers: int = 1
    ) -> dict[str, dict[str, str]]:
        """Start every node, with further `arguments` by its name. Returns each one's URLs."""
        for name, node in self.nodes.items():
            node.start(*arguments(name), workers=workers)
        return {name: node.wait_until_listening() for name, node in self.nodes.items()}

    def introduce(self) -> None:
        """Set up the trust. The nodes must be serving, since they learn of each other by URL."""

        def trust(plan: AuthorityPlan) -> None:
            peers = [other.name for other in self.authorities if plan.trusts(other)]
            if len(self.nodes) > 1:
                peers = [self.urls[name] for name in peers]
            if peers:
                self.node_of(plan.name).run("trust", plan.name, *peers)

        for_all(self.authorities, trust)
        self.sync()

    def sync(self) -> None:
        """Twice, because a node hears of some authorities only through another."""
        for _ in range(2 if len(self.nodes) > 1 else 0):
            for_all(self.nodes.values(), lambda node: node.run("sync"))

    def start(self, *, workers: int = 1) -> Self:
        self.create()
        self.serve(workers=workers)
        self.introduce()
        return self

    def register(self, ltca: str, vehicle_id: str, *options: str) -> str:
        """Returns the vehicle's enrolment token."""
        registered = self.node_of(ltca).run(
            "vehicle", "register", vehicle_id, "--ltca", ltca, *options
        )
        return str(registered["token"])

    def close(self) -> None:
        for_all(self.nodes.values(), Node.close)
        self.ports.release()

    def _found(self, plan: AuthorityPlan) -> None:
        node = self.node_of(plan.name)
        if plan.role is Role.LTCA:
            policy = next(d.policy for d in self.domains if d.name == plan.domain)
            _create(node, "create_domain", plan.domain, *policy_arguments(policy))
        request, certificate = (node.home / f"{plan.name}.{suffix}" for suffix in ("csr", "pem"))
        _create(
            node,
            *("create_authority", plan.name, "--role", plan.role, "--domain", plan.domain),
            *("--url", self.urls[plan.name], "--format", plan.format, "--out", request),
            *(("--etsi-url", self.etsi_urls[plan.name]) if plan.name in self.etsi_urls else ()),
            *(f"--kind={kind}" for kind in plan.kinds),
            *(("--pkcs11", plan.token) if plan.token else ()),
        )
        days = ("--days", plan.days) if plan.days else ()
        node.run("certify", request, "--root", self.root_folder, "--out", certificate, *days)
        node.run("install", certificate)


def policy_arguments(policy: Policy) -> list[object]:
    return [
        *("--policy", policy.kind, "--gamma", policy.refill_interval),
        *("--tau", policy.pseudonym_lifetime, "--max-advance", policy.max_advance),
        *("--max-ticket-lifetime", policy.max_ticket_lifetime),
        *(("--lifetime-bounds", *policy.lifetime_bounds) if policy.lifetime_bounds else ()),
    ]


def for_all(items: Iterable[T], action: Callable[[T], R]) -> list[R]:
    with ThreadPoolExecutor(8) as pool:
        return list(pool.map(action, items))


def _create(node: Node, *arguments: object) -> None:
    try:
        node.run(*arguments)
    except Refusal as refusal:
        if refusal.code != Code.CONFLICT:  # an interrupted run made it
            raise
