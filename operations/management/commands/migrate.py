from typing import Any

from django.conf import settings
from django.core.management.commands import migrate
from django.db import DEFAULT_DB_ALIAS

from authority import clock
from authority.node.home import require_own_database, write_label
from authority.operators.logins import seal_plain_secrets
from authority.storage import deadlines, new_tables
from operations import archiving
from vpki.encoding.files import make_private_directory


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
                super().handle(*args, **options)
            elif options["verbosity"]:
                self.stdout.write("Made the tables of a new node.")
        if whole:
            # Not a migration, which would also run on a backup, before its secret key is in place.
            seal_plain_secrets()
            write_label()
            archiving.archive_ended(clock.now())
