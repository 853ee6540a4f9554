import time
from collections.abc import Callable
from typing import Any

from django.conf import settings
from django.core.management import CommandError
from django.core.management.commands import migrate
from django.db import DEFAULT_DB_ALIAS, OperationalError, connection

from authority import clock
from authority.management.failures import as_command_errors
from authority.models import NodeState
from authority.node import mixed_releases
from authority.node.home import require_own_database, write_label
from authority.operators.logins import seal_plain_secrets
from authority.storage import database, deadlines, migration_plan, new_tables
from operations import archiving
from vpki.encoding.files import make_private_directory

# Shorter than PostgreSQL's wait before it looks for a deadlock, so that no request loses one.
_BRIEFLY = "SET LOCAL lock_timeout = '200ms'"
_IN_THE_WAY = ("55P03", "40P01")  # that timeout, and a deadlock
_PATIENCE = 600


class Command(migrate.Command):
    help = "Bring the database up to this release. Back up first."

    def execute(self, *args: Any, **options: Any) -> Any:
        if options["database"] == DEFAULT_DB_ALIAS:  # before Django's checks, which connect
            require_own_database()
            make_private_directory(settings.SECMACE_HOME)
        return super().execute(*args, **options)

    def handle(self, *args: Any, **options: Any) -> None:
        own = options["database"] == DEFAULT_DB_ALIAS
        whole = own and not any(options[name] for name in ("app_label", "plan", "check_unapplied"))
        plain = whole and not any(options[name] for name in ("fake", "fake_initial", "prune"))
        with deadlines.within(deadlines.BULK_SECONDS):
            if not (plain and new_tables.create_if_none()):
                with as_command_errors():
                    before = migration_plan.applied() if own else set()
                beside = whole and bool(before) and not database.is_in_the_home()
                serving = beside and migration_plan.has_other_clients()
                if serving and not before.issuperset(new_tables.migrations().graph.nodes):
                    self._beside_replicas(*args, **options)
                else:
                    super().handle(*args, **options)
            elif options["verbosity"]:
                self.stdout.write("Made the tables of a new node.")
        if whole:
            # Not a migration, which would also run on a backup, before its secret key is in place.
            seal_plain_secrets()
            write_label()
            archiving.archive_ended(clock.now())

    def _beside_replicas(self, *args: Any, **options: Any) -> None:
        """Every request would queue behind a step that waits for its lock. So none waits long."""
        deadline = time.monotonic() + _PATIENCE
        while True:
            try:
                with connection.execute_wrapper(_giving_way):
                    super().handle(*args, **options)
                break
            except OperationalError as error:
                if getattr(error.__cause__, "pgcode", "") not in _IN_THE_WAY:
                    raise
                if time.monotonic() > deadline:
                    detail = "a long transaction, such as a backup, holds a table; try again after"
                    raise CommandError(detail) from error
                time.sleep(1)
        if abs(clock.now() - clock.now().known.seen) < mixed_releases.QUIET_SECONDS:
            NodeState.objects.update(upgrading=True)  # no process of this release has read it yet


def _giving_way(execute: Callable[..., Any], sql: Any, *rest: Any) -> Any:
    if connection.in_atomic_block:
        execute(_BRIEFLY, None, False, rest[-1])
    return execute(sql, *rest)
