"""A home and its database know each other. Each command is a process, as in a shell."""

import json
import shutil
import subprocess
import sys

import pytest

from evaluation.testbed import Deployment, Node
from operations.configuration import settings_file
from tests.production.rig import AUTHORITIES, DOMAINS
from tests.support.pgbouncer import pgbouncer


def secmace(home, *arguments, **settings):
    command = [sys.executable, "-m", "secmace_site", *map(str, arguments)]
    return subprocess.run(
        command, env=Node(home, settings).environment, capture_output=True, text=True
    )


@pytest.fixture(scope="module")
def nodes(tmp_path_factory, postgres):
    folder = tmp_path_factory.mktemp("homes")
    urls = {plan.name: postgres.new_database() for plan in AUTHORITIES[:2]}
    with Deployment(
        folder,
        DOMAINS,
        AUTHORITIES[:2],
        split=True,
        environment=lambda n: {"DATABASE_URL": urls[n]},
    ) as site:
        site.create()
    return folder, urls


@pytest.mark.parametrize("labelled", [True, False])
def test_another_database_or_none_is_refused_by_name(nodes, tmp_path, postgres, labelled):
    (folder, urls), home = nodes, tmp_path / "home"
    shutil.copytree(folder / "ltca", home)
    if not labelled:  # as the last release left it
        (home / "node.json").unlink()
    for command in (["status"], ["backup", tmp_path / "b"], ["migrate"]):
        done = secmace(home, *command)
        assert done.returncode == 1 and "DATABASE_URL is not set" in done.stderr, done.stderr
    assert not [*home.glob("secmace.sqlite3*"), *tmp_path.glob("b*")]
    done = secmace(home, "operator", "add", "eve", "--superuser", DATABASE_URL=urls["pca"])
    assert "wrong database" in done.stderr and "(pca)" in done.stderr and str(home) in done.stderr
    assert not postgres.query("SELECT 1 FROM auth_user", urls["pca"])


def test_a_new_home_joins_only_with_the_nodes_keys_and_reads_its_own_settings(nodes, tmp_path):
    folder, urls = nodes
    # As Notepad saves it.
    text = f'# the node\r\nexport DATABASE_URL="{urls["pca"]}"\r\n\r\nSECMACE_CRL_INTERVAL = 9\r\n'
    (tmp_path / "environment").write_bytes(text.encode("utf-8-sig"))
    assert "has none of that node's keys" in secmace(tmp_path, "operator", "add", "eve").stderr
    shutil.copytree(folder / "pca" / "keys", tmp_path / "keys")
    status = json.loads(secmace(tmp_path, "status", "--json").stdout)
    assert [each["name"] for each in status["authorities"]] == ["pca"]
    assert json.loads((tmp_path / "node.json").read_text())["node"] == status["node"]


def test_a_shell_finds_the_services_home_and_settings_for_that_home_alone(tmp_path, monkeypatch):
    (tmp_path / "file").write_text("A='x y'\nB=one \\\ntwo\n; no\n")
    monkeypatch.setattr(settings_file, "SERVICE_FILE", tmp_path / "file")
    monkeypatch.setattr(settings_file, "SERVICE_HOME", tmp_path / "service")
    monkeypatch.setenv("HOME", str(tmp_path))
    find = settings_file.find_node.__wrapped__
    assert find()[1] == {}
    monkeypatch.delenv("SECMACE_HOME")
    assert find() == (tmp_path / "service", {"A": "x y", "B": "one two"})


def test_check_deploy_fails_when_commits_are_not_durable(nodes, postgres):
    folder, urls = nodes
    assert secmace(folder / "pca", "check", "--deploy", DATABASE_URL=urls["pca"]).returncode == 0
    url = urls["pca"] + "?options=-c%20synchronous_commit%3Doff"
    done = secmace(folder / "pca", "check", "--deploy", DATABASE_URL=url)
    assert done.returncode == 1 and "synchronous_commit off" in done.stderr


def test_commands_work_behind_pgbouncer_in_transaction_mode(nodes, postgres):
    folder, urls = nodes
    with pgbouncer(postgres) as port:
        url = urls["ltca"].replace(str(postgres.port), str(port))
        run = lambda *line: secmace(folder / "ltca", *line, DATABASE_URL=url)  # noqa: E731
        assert run("status").returncode == 0
        assert "The audit log is whole" in run("verify_audit").stdout
        assert run("backup", folder / "pooled.backup").returncode == 0
