"""A PCA's archive has a table for each LTCA and day: more than one transaction can lock."""

import time
from contextlib import closing

import psycopg2
import pytest

from evaluation.testbed import Node
from tests.support.citus import Citus
from tests.support.postgres import Postgres
from tests.support.waiting import wait_for
from vpki.errors import SecmaceError

SETTINGS = {"SECMACE_BACKUP_PASSPHRASE": "for a trial"}
# Its records are large enough to be stored apart from their rows, which takes two more locks.
FILL = """
import os
from authority.issuance.archive import partition_for
from authority.node import current_node
from authority.storage import partitions
from authority.storage.transactions import atomic
from pca.models import ArchivedBatch
with atomic():
    for ltca in range({ltcas}):
        for day in range(1, {days} + 1):
            part = partition_for(current_node().authority("pca"), str(ltca), day * 86400).pk
            partitions.insert(ArchivedBatch, [(part, part, day * 86400, os.urandom(4000))])
"""
TABLES = "SELECT 1 FROM pg_inherits WHERE inhparent = to_regclass('pca_archivedbatch')"
STOCK = {"max_connections": "100"}
FEW_LOCKS = {"max_connections": "10", "max_locks_per_transaction": "10"}


def server_with(settings):
    server = Postgres()
    server.settings = settings
    return server


def backup_with_archive(single, folder, ltcas, days):
    path, node = folder / "large.backup", single.nodes["node"]
    node.run("backup", small := folder / "small.backup")
    phrase = {"SECMACE_BACKUP_PASSPHRASE_FILE": f"{small}.key"}
    with closing(Node(folder / "source", phrase)) as source:
        source.run("restore", small, "--last-state")
        fill = source.spawn("secmace_site", "shell", "-c", FILL.format(ltcas=ltcas, days=days))
        fill.communicate()
        assert fill.returncode == 0, source.log.read_text()
    with closing(Node(source.home, SETTINGS)) as source:
        source.run("backup", path)
    return path


@pytest.mark.parametrize(
    "settings, ltcas, days",
    [(FEW_LOCKS, 10, 70), pytest.param(STOCK, 40, 90, marks=pytest.mark.long)],
)
def test_it_is_restored_and_backed_up_again(single, tmp_path, settings, ltcas, days):
    path = backup_with_archive(single, tmp_path, ltcas, days)
    with server_with(settings) as server:
        url = server.new_database()
        with closing(Node(tmp_path / "new", {**SETTINGS, "DATABASE_URL": url})) as node:
            for command in (("restore", path), ("backup", tmp_path / "again")):
                started = time.monotonic()
                node.run(*command)
                print(f"{command[0]} took {time.monotonic() - started:.1f} s")
            assert len(server.query(TABLES, url)) == ltcas * days
            checked = node.run("backup", "--check", tmp_path / "again")
            assert checked["rows"]["pca.archivedbatch"] == ltcas * days


@pytest.mark.long
def test_it_is_restored_to_a_cluster_and_backed_up_again(single, tmp_path):
    path = backup_with_archive(single, tmp_path, 4, 90)
    with Citus() as cluster:
        settings = {**SETTINGS, "DATABASE_URL": cluster.new_database()}
        with closing(Node(tmp_path / "new", settings)) as node:
            node.run("distribute")
            node.run("restore", path)
            node.run("backup", tmp_path / "again")
            checked = node.run("backup", "--check", tmp_path / "again")
    assert checked["rows"]["pca.archivedbatch"] == 360


def test_a_restore_that_is_refused_or_killed_can_be_run_again(single, postgres, tmp_path):
    path, url = backup_with_archive(single, tmp_path, 2, 5), postgres.new_database()
    settings = {**SETTINGS, "DATABASE_URL": url}
    with closing(Node(tmp_path / "new", settings)) as node:
        node.run("status")  # which makes the empty tables
        (node.home / "keys").write_text("a file, where the folder should be")
        with pytest.raises(SecmaceError, match="keys"):
            node.run("restore", path)
        (node.home / "keys").unlink()
        assert not postgres.query(TABLES, url)

        with closing(psycopg2.connect(url)) as other:
            other.cursor().execute("LOCK auth_permission IN SHARE MODE")  # stops its last step
            with node.spawn("secmace_site", "restore", path) as first:
                try:
                    wait_for(lambda: len(postgres.query(TABLES, url)) == 10, "the archive's tables")
                    with pytest.raises(SecmaceError, match="another restore"):
                        node.run("restore", path)
                finally:
                    first.kill()
        assert not postgres.query("SELECT 1 FROM authority_nodestate", url)

        node.run("restore", path)
        assert postgres.query("SELECT count(*) FROM pca_archivedbatch", url) == [(10,)]
