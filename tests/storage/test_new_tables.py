"""A new node's tables are made at once, and an upgraded one's by one migration after another."""

import re
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from evaluation.testbed import Node

BY_MIGRATIONS = """
from authority.management.startup import collect_rarely
collect_rarely()
import django
django.setup()
from django.core.management import call_command
from django.core.management.commands import migrate
call_command(migrate.Command(), verbosity=0)
"""
KILLED_HALFWAY = """
import os
from django.db.backends.base.schema import BaseDatabaseSchemaEditor as Editor
from secmace_site.cli import main
create = Editor.create_model
Editor.create_model = lambda editor, model: (
    os._exit(9) if model._meta.app_label == "vehicles" else create(editor, model)
)
main()
"""
ROWS = (
    "SELECT app, name FROM django_migrations",
    "SELECT app_label, model FROM django_content_type",
    "SELECT codename, name FROM auth_permission",
)


def python(node, program, *arguments):
    node.home.mkdir(exist_ok=True)
    environment = {**node.environment, "DJANGO_SETTINGS_MODULE": "secmace_site.settings"}
    return subprocess.run([sys.executable, "-c", program, *arguments], env=environment).returncode


def lines(statements):
    """Each column, constraint and index as a line, since only their order may differ."""
    for statement in statements:
        if table := re.fullmatch(r"(CREATE TABLE \S+) \((.*)\)(.*)", statement, re.DOTALL):
            for part in re.split(r',\n|, (?="\w+" \w|CONSTRAINT)', table[2]):
                yield f"{table[1]}{table[3]}: {part.strip()}"
        else:
            yield statement


def contents(node, postgres):
    if url := node.environment.get("DATABASE_URL"):
        dump = subprocess.check_output([postgres.programs / "pg_dump", "-s", url], text=True)
        statements = re.sub(r"(?m)^(--|\\).*", "", dump).split(";\n")
        rows = [sorted(postgres.query(sql, url)) for sql in ROWS]
    else:
        with closing(sqlite3.connect(node.home / "secmace.sqlite3")) as database:
            statements = [sql or "" for (sql,) in database.execute("SELECT sql FROM sqlite_master")]
            rows = [sorted(database.execute(sql)) for sql in ROWS]
    return set(lines(each.strip() for each in statements)), rows


@pytest.mark.slow
@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
def test_a_first_start_that_is_killed_and_repeated_makes_what_the_migrations_do(
    database, tmp_path, request
):
    postgres = request.getfixturevalue("postgres") if database == "postgresql" else None
    new, upgraded = (
        Node(tmp_path / name, postgres and {"DATABASE_URL": postgres.new_database()})
        for name in ("new", "upgraded")
    )
    new.takes_templates = False
    assert python(new, KILLED_HALFWAY, "status") == 9
    with closing(new):
        assert new.run("status")["authorities"] == []
    assert python(upgraded, BY_MIGRATIONS) == 0

    (schema, rows), (expected, expected_rows) = (contents(x, postgres) for x in (new, upgraded))
    assert len(expected) > 400
    assert schema == expected, "\n".join(sorted(schema ^ expected))
    assert rows == expected_rows
