"""The deployments that benchmarks measure."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from evaluation.testbed import AuthorityPlan, Deployment, DomainPlan
from evaluation.testbed.postgres import Postgres, find_programs
from vpki.policy import Policy
from vpki.x509.identity import Role

ONE_DOMAIN = (AuthorityPlan("ltca", Role.LTCA, "home"), AuthorityPlan("pca", Role.PCA, "home"))
BOTH_FORMATS = (*ONE_DOMAIN, AuthorityPlan("pca-its", Role.PCA, "home", "ieee1609dot2"))
PCAS = {plan.format: plan.name for plan in BOTH_FORMATS if plan.role is Role.PCA}


@contextmanager
def databases() -> Iterator[dict[str, Postgres | None]]:
    """SQLite, and PostgreSQL if it is installed."""
    with ExitStack() as stack:
        found = {"postgresql": stack.enter_context(Postgres())} if find_programs() else {}
        yield {"sqlite": None, **found}


@contextmanager
def deployment(
    authorities: tuple[AuthorityPlan, ...] = ONE_DOMAIN,
    *,
    postgres: Postgres | None = None,
    policy: Policy | None = None,
    settings: Mapping[str, str] | None = None,
) -> Iterator[Deployment]:
    """One node that is set up but not yet serving."""
    environment = dict(settings or {})
    if postgres:
        environment["DATABASE_URL"] = postgres.new_database()
    names = dict.fromkeys(authority.domain for authority in authorities)
    domains = [DomainPlan(name, policy or Policy()) for name in names]
    with (
        tempfile.TemporaryDirectory(prefix="secmace-bench-") as folder,
        Deployment(Path(folder), domains, authorities, environment=lambda _: environment) as made,
    ):
        made.create()
        made.introduce()
        yield made
