"""A root, domains and authorities that all trust one another, on one node or on one each."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self, TypeVar

from evaluation.testbed.node import Node
from evaluation.testbed.ports import LOOPBACK, Ports
from vpki.identity import Role
from vpki.policy import Policy
from vpki.profile import FormatName

T = TypeVar("T")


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

    def trusts(self, other: "AuthorityPlan") -> bool:
        if {self.role, other.role} == {Role.LTCA, Role.PCA}:
            ltca, pca = (self, other) if self.role is Role.LTCA else (other, self)
            return ltca.domain in (pca.domain, *pca.also_serves)
        return other != self


class Deployment:
    """`create` once for a folder; `serve` whenever it is opened.

    `environment` gives a node's settings by its name: the authority's, or "node" if it hosts all.
    """

    def __init__(
        self,
        folder: Path,
        domains: Sequence[DomainPlan],
        authorities: Sequence[AuthorityPlan],
        *,
        split: bool = False,
        environment: Callable[[str], Mapping[str, str]] = lambda _: {},
    ) -> None:
        self.folder, self.domains, self.authorities = folder.absolute(), domains, authorities
        self.root_folder = self.folder / "root"
        self.root_certificate = self.root_folder / "root.pem"
        self.ports = Ports()
        self.urls = {
            plan.name: f"https://{LOOPBACK}:{self.ports.reserve(plan.port)}" for plan in authorities
        }
        names = [plan.name for plan in authorities] if split else ["node"]
        self.nodes = {name: Node(self.folder / name, environment(name)) for name in names}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def node_of(self, authority: str) -> Node:
        return self.nodes.get(authority) or self.nodes["node"]

    def create(self) -> None:
        nodes = list(self.nodes.values())
        _for_all(nodes, lambda node: node.run("status"))  # makes each database
        nodes[0].run("create_root", self.root_folder, "--name", "root")
        _for_all(self.authorities, self._found)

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

        _for_all(self.authorities, trust)
        self.sync()

    def sync(self) -> None:
        """Twice, because a node hears of some authorities only through another."""
        for _ in range(2 if len(self.nodes) > 1 else 0):
            _for_all(self.nodes.values(), lambda node: node.run("sync"))

    def start(self, *, workers: int = 1) -> Self:
        self.create()
        self.serve(workers=workers)
        self.introduce()
        return self

    def register(self, ltca: str, vehicle_id: str) -> str:
        """Returns the vehicle's enrolment token."""
        return str(
            self.node_of(ltca).run("vehicle", "register", vehicle_id, "--ltca", ltca)["token"]
        )

    def close(self) -> None:
        _for_all(self.nodes.values(), Node.close)
        self.ports.release()

    def _found(self, plan: AuthorityPlan) -> None:
        node = self.node_of(plan.name)
        if plan.role is Role.LTCA:
            policy = next(d.policy for d in self.domains if d.name == plan.domain)
            node.run("create_domain", plan.domain, *policy_arguments(policy))
        request, certificate = (node.home / f"{plan.name}.{suffix}" for suffix in ("csr", "pem"))
        node.run(
            *("create_authority", plan.name, "--role", plan.role, "--domain", plan.domain),
            *("--url", self.urls[plan.name], "--format", plan.format, "--out", request),
        )
        node.run("certify", request, "--root", self.root_folder, "--out", certificate)
        node.run("install", certificate)


def policy_arguments(policy: Policy) -> list[object]:
    return [
        *("--policy", policy.kind, "--gamma", policy.refill_interval),
        *("--tau", policy.pseudonym_lifetime, "--max-advance", policy.max_advance),
        *("--max-ticket-lifetime", policy.max_ticket_lifetime),
        *(("--lifetime-bounds", *policy.lifetime_bounds) if policy.lifetime_bounds else ()),
    ]


def _for_all(items: Iterable[T], action: Callable[[T], object]) -> None:
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(action, items))
