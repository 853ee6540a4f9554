"""A new node's tables, straight as the last migrations leave them.

Replaying every migration would take seconds, and an interruption would leave half of the tables.
`tests/storage/test_new_tables.py` holds that both ways end in the same schema.
"""

from functools import cache

from django.apps import apps
from django.core.management.sql import emit_post_migrate_signal
from django.db import connection
from django.db.migrations.loader import MigrationLoader
from django.db.migrations.recorder import MigrationRecorder

from authority.models import Archived
from authority.storage import encoding, partitions
from vpki.errors import SecmaceError


@cache
def migrations() -> MigrationLoader:
    """This release's, whatever the database has."""
    return MigrationLoader(None)


def create_if_none() -> bool:
    """All or nothing. False if any migration has run in the database."""
    recorder = MigrationRecorder(connection)
    if recorder.has_table() and recorder.migration_qs.exists():
        return False
    if fault := encoding.fault():
        raise SecmaceError(f"{fault} {encoding.ADVICE}")
    recorder.ensure_schema()
    loader = migrations()
    registry = loader.project_state().apps
    with connection.schema_editor() as editor:
        for model in registry.get_models():
            if issubclass(current := apps.get_model(model._meta.label), Archived):
                partitions.create_table(editor, model, by_day=current.by_day)
            elif model._meta.can_migrate(connection):
                editor.create_model(model)
        recorder.migration_qs.bulk_create(
            recorder.Migration(app=app, name=name) for app, name in sorted(loader.graph.nodes)
        )
    emit_post_migrate_signal(0, False, connection.alias, apps=registry, plan=[])
    return True
