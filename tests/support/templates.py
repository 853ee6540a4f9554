"""Empty tables for the tests' deployments, made once and copied: migrating takes seconds.

A `Node` on its own, the demo and the benchmarks still make theirs as a user's node does.
"""

import sqlite3
import tempfile
from contextlib import closing
from functools import cache
from pathlib import Path

import psycopg2

from evaluation.testbed import Deployment, Node
from vpki.encoding.files import write_private

_FILE = "secmace.sqlite3"
_TEMPLATE = "empty_tables"


def install(monkeypatch):
    create = Deployment.create

    def create_from_templates(deployment):
        for node in deployment.nodes.values():
            if url := node.environment.get("DATABASE_URL"):
                _fill_postgresql(url)
            elif not (node.home / _FILE).exists() and not (node.home / "environment").exists():
                write_private(node.home / _FILE, _sqlite())
        create(deployment)

    monkeypatch.setattr(Deployment, "create", create_from_templates)


@cache
def _sqlite():
    with tempfile.TemporaryDirectory() as folder:
        Node(Path(folder)).migrate()
        with closing(sqlite3.connect(Path(folder, _FILE))) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        return Path(folder, _FILE).read_bytes()


def _fill_postgresql(url):
    """Only a database that `Postgres.new_database` made, and that is still empty."""
    server, _, name = url.rpartition("/")
    if server not in servers or not name.isalnum():
        return
    if _run(url, "SELECT 1 FROM pg_tables WHERE schemaname = 'public'"):
        return
    admin = f"{server}/postgres"
    if not _run(admin, f"SELECT 1 FROM pg_database WHERE datname = '{_TEMPLATE}'"):
        _run(admin, f"CREATE DATABASE {_TEMPLATE}")
        with tempfile.TemporaryDirectory() as folder:
            Node(Path(folder), {"DATABASE_URL": f"{server}/{_TEMPLATE}"}).migrate()
    _run(admin, f"DROP DATABASE {name}")
    _run(admin, f"CREATE DATABASE {name} TEMPLATE {_TEMPLATE}")


servers = set()  # the shared ones. For a server with one database, a template would save nothing.


def _run(url, sql):
    with closing(psycopg2.connect(url)) as connection:
        connection.autocommit = True
        cursor = connection.cursor()
        cursor.execute(sql)
        return cursor.description and cursor.fetchall()
