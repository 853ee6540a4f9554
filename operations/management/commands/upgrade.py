from argparse import ArgumentParser, Namespace
from dataclasses import asdict

from django.core.management import call_command

from authority.management.base import Command as BaseCommand
from authority.models import NodeState
from authority.node import current_node, mixed_releases
from authority.node.home import require_own_database
from authority.storage import database, migration_plan
from authority.storage.migration_plan import Plan, Step
from vpki.errors import SecmaceError


class Command(BaseCommand):
    help = "Bring the database up to this release while the old replicas serve. Back up first."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--check", action="store_true", help="only say what it will lock")

    def run(self, options: Namespace) -> None:
        require_own_database()
        if not database.has_table(NodeState):
            raise SecmaceError(f"there is no node to upgrade in {database.describe()}")
        plan = migration_plan.plan()
        lines = _describe(plan)
        if plan.steps and not options.check:
            if not plan.while_serving and migration_plan.has_other_clients():
                raise SecmaceError(f"{lines[-1]} See `secmace upgrade --check`")
            call_command("migrate", verbosity=0)
            lines = [f"Made {len(plan.steps)} steps. Start the replicas of this release."]
        mixed = not (options.check and plan.steps) and current_node().upgrading
        if mixed:
            lines.append(f"What is new waits for the upgrade, {mixed_releases.ENDS}.")
        self.report(
            "\n".join(lines),
            while_serving=plan.while_serving,
            obstacle=plan.obstacle,
            steps=[asdict(step) | {"brief": step.is_brief} for step in plan.steps],
            mixed=mixed,
        )


def _describe(plan: Plan) -> list[str]:
    if not plan.steps:
        return ["The database needs no change."]
    if plan.obstacle:
        names = ", ".join(step.name for step in plan.steps)
        return [f"The steps are {names}.", f"Stop the node first: {plan.obstacle}."]
    ending = "The node can serve through all of it."
    if long := [step.name for step in plan.steps if not step.is_brief]:
        ending = (
            f"Vehicles may notice {', '.join(long)}. Stop the node first, or run `secmace migrate` "
            "at a quiet hour."
        )
    return [*map(_line, plan.steps), ending]


def _line(step: Step) -> str:
    reads = " and ".join(f"about {rows:,} rows of {table}" for table, rows in step.reads.items())
    how_long = f"while it reads {reads}" if reads else "for a moment"
    locks = f"locks {', '.join(step.locks)} {how_long}" if step.locks else "locks no table in use"
    return f"{step.name} {locks}. {step.remark}".strip()
