from typing import Any

from django.conf import settings
from django.core.management.commands import migrate
from django.db import DEFAULT_DB_ALIAS

from authority import clock
from authority.node.home import require_own_database, write_label
from authority.operators.logins import seal_plain_secrets
from authority.storage import deadlines
from secmace_site import archiving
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
        with deadlines.within(deadlines.BULK_SECONDS):
            super().handle(*args, **options)
        if own and not any(options[name] for name in ("app_label", "plan", "check_unapplied")):
            # Not a migration, which would also run on a backup, before its secret key is in place.
            seal_plain_secrets()
            write_label()
            archiving.archive_ended(clock.now())
