"""`secmace upgrade` on SQLite. `tests/compatibility` has it beside old replicas on PostgreSQL."""

import sqlite3
from contextlib import closing

import pytest

from evaluation.testbed import Node
from vpki.errors import SecmaceError


def test_it_refuses_while_another_process_has_the_database_open(tmp_path):
    node = Node(tmp_path)
    node.run("create_domain", "north")
    with node.spawn("secmace_site", "migrate", "ra", "0003") as going_back:
        said = going_back.communicate()[0]
    assert going_back.returncode == 0, said
    with closing(sqlite3.connect(tmp_path / "secmace.sqlite3")) as server:
        server.execute("SELECT * FROM django_migrations").fetchall()
        with pytest.raises(SecmaceError, match="Stop the node first"):
            node.run("upgrade")
    assert node.run("upgrade")["steps"]
    assert not node.run("upgrade", "--check")["steps"]
