"""Rules that the database itself keeps, on both engines.

As constraints they are made again whenever a migration rebuilds an SQLite table, which would
silently drop a trigger that a migration had made by hand.
"""

from typing import Any

from django.db.backends.ddl_references import Statement, Table
from django.db.models import BaseConstraint


class _SqlConstraint(BaseConstraint):
    # By database vendor, with %(table)s, %(name)s and the constraint's own arguments.
    create: dict[str, tuple[str, ...]]
    remove: dict[str, tuple[str, ...]]

    def _arguments(self) -> dict[str, str]:
        return {}

    def _statements(self, sql: dict[str, tuple[str, ...]], model: Any, editor: Any) -> list[Any]:
        return [
            Statement(
                template,
                table=Table(model._meta.db_table, editor.quote_name),
                name=self.name,
                **self._arguments(),
            )
            for template in sql[editor.connection.vendor]
        ]

    def constraint_sql(self, model: Any, schema_editor: Any) -> Any:
        schema_editor.deferred_sql.extend(self._statements(self.create, model, schema_editor))

    def create_sql(self, model: Any, schema_editor: Any) -> Any:
        return "; ".join(map(str, self._statements(self.create, model, schema_editor)))

    def remove_sql(self, model: Any, schema_editor: Any) -> Any:
        return "; ".join(map(str, self._statements(self.remove, model, schema_editor)))

    def validate(self, *args: Any, **kwargs: Any) -> None:
        """Left to the database: a check before the write could only race with it."""

    def deconstruct(self) -> Any:
        path, args, kwargs = super().deconstruct()
        return path, args, {**kwargs, **self._arguments()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _SqlConstraint) and self.deconstruct() == other.deconstruct()


_SQLITE_OVERLAP = (
    'WHEN EXISTS (SELECT 1 FROM %(table)s WHERE %(holder)s = NEW.%(holder)s AND "end" > NEW.start '
    'AND start < NEW."end" AND id IS NOT NEW.id) '
    "BEGIN SELECT RAISE(ABORT, '%(name)s'); END"
)


class NoOverlap(_SqlConstraint):
    """No two rows of one `holder` share a second of `[start, end)`."""

    create = {
        # The holder as a range of one lets GiST compare it without the btree_gist extension.
        "postgresql": (
            "ALTER TABLE %(table)s ADD CONSTRAINT %(name)s EXCLUDE USING gist "
            "(int8range(%(holder)s, %(holder)s, '[]') WITH &&, int8range(start, \"end\") WITH &&) "
            "WHERE (%(holder)s IS NOT NULL)",
        ),
        "sqlite": (
            "CREATE TRIGGER %(name)s_insert BEFORE INSERT ON %(table)s " + _SQLITE_OVERLAP,
            'CREATE TRIGGER %(name)s_update BEFORE UPDATE OF start, "end", %(holder)s '
            "ON %(table)s " + _SQLITE_OVERLAP,
        ),
    }
    remove = {
        "postgresql": ("ALTER TABLE %(table)s DROP CONSTRAINT %(name)s",),
        "sqlite": ("DROP TRIGGER %(name)s_insert", "DROP TRIGGER %(name)s_update"),
    }

    def __init__(self, *, name: str, holder: str) -> None:
        super().__init__(name=name)
        self.holder = holder

    def _arguments(self) -> dict[str, str]:
        return {"holder": self.holder}


class NoOverlapInShard(NoOverlap):
    """With the shard key, so that each shard can keep the rule alone."""

    create = {
        **NoOverlap.create,
        "postgresql": (
            "ALTER TABLE %(table)s ADD CONSTRAINT %(name)s EXCLUDE USING gist "
            "(int8range(%(holder)s, %(holder)s, '[]') WITH &&, int8range(start, \"end\") WITH &&, "
            "int8range(shard, shard, '[]') WITH &&) WHERE (%(holder)s IS NOT NULL)",
        ),
    }

    def for_citus(self, table: str) -> str:
        """Citus wants the shard key compared by `=`, which takes the btree_gist extension."""
        return (
            f"ALTER TABLE {table} DROP CONSTRAINT {self.name}, ADD CONSTRAINT {self.name} "
            f'EXCLUDE USING gist ({self.holder} WITH =, int8range(start, "end") WITH &&, '
            f"shard WITH =) WHERE ({self.holder} IS NOT NULL)"
        )


class ShardInPrimaryKey(_SqlConstraint):
    """Citus wants it in every unique key. To Django, `column` alone is still the primary key."""

    _REPLACE = "ALTER TABLE %(table)s DROP CONSTRAINT %(name)s, ADD CONSTRAINT %(name)s PRIMARY KEY"
    create = {"postgresql": (f"{_REPLACE} (%(column)s, shard)",), "sqlite": ()}
    remove = {"postgresql": (f"{_REPLACE} (%(column)s)",), "sqlite": ()}

    def __init__(self, *, name: str, column: str = "id") -> None:
        super().__init__(name=name)
        self.column = column

    def _arguments(self) -> dict[str, str]:
        return {"column": self.column}


# `fields.shard_of`, for PostgreSQL.
SHARD_OF_IK = "('x' || encode(substring(ik FOR 4), 'hex'))::bit(32)::int"


class ShardFollowsIk(_SqlConstraint):
    """Or a ticket could be spent once in each shard."""

    create = {
        "postgresql": (
            f"ALTER TABLE %(table)s ADD CONSTRAINT %(name)s CHECK (shard = {SHARD_OF_IK})",
        ),
        "sqlite": (),
    }
    remove = {"postgresql": ("ALTER TABLE %(table)s DROP CONSTRAINT %(name)s",), "sqlite": ()}


class AppendOnly(_SqlConstraint):
    """No row is ever changed or deleted."""

    create = {
        "postgresql": (
            "CREATE FUNCTION %(name)s() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN "
            "RAISE integrity_constraint_violation USING MESSAGE = '%(name)s'; END $$",
            "CREATE TRIGGER %(name)s BEFORE UPDATE OR DELETE ON %(table)s "
            "FOR EACH ROW EXECUTE FUNCTION %(name)s()",
        ),
        "sqlite": tuple(
            f"CREATE TRIGGER %(name)s_{event} BEFORE {event} ON %(table)s "
            "BEGIN SELECT RAISE(ABORT, '%(name)s'); END"
            for event in ("update", "delete")
        ),
    }
    remove = {
        "postgresql": ("DROP FUNCTION %(name)s CASCADE",),
        "sqlite": ("DROP TRIGGER %(name)s_update", "DROP TRIGGER %(name)s_delete"),
    }


class QuickCompression(_SqlConstraint):
    """No rule, but kept like one: PostgreSQL's default takes longer than making what it packs."""

    create = {
        "postgresql": (
            'DO $$ BEGIN ALTER TABLE %(table)s ALTER "%(column)s" SET COMPRESSION lz4; '
            "EXCEPTION WHEN feature_not_supported THEN NULL; END $$",
        ),
        "sqlite": (),
    }
    remove = {
        "postgresql": ('ALTER TABLE %(table)s ALTER "%(column)s" SET COMPRESSION default',),
        "sqlite": (),
    }

    def __init__(self, *, name: str, column: str) -> None:
        super().__init__(name=name)
        self.column = column

    def _arguments(self) -> dict[str, str]:
        return {"column": self.column}
