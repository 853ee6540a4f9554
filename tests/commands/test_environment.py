"""The installed command in a process of its own, with settings as a shell gives them."""

import json
import os
import re
import runpy
import stat
import subprocess
import sys
import tomllib
from pathlib import Path
from urllib.parse import quote

import pytest

from operations.configuration import environment
from tests.support.programs import CHECKOUT
from vpki.errors import SecmaceError


def secmace(folder, *arguments, **settings):
    inherited = {name: value for name, value in os.environ.items() if name != "DATABASE_URL"}
    return subprocess.run(
        [sys.executable, CHECKOUT / "manage.py", *arguments],
        env={**inherited, "SECMACE_HOME": str(folder / "home"), **settings},
        cwd=folder,
        umask=0,
        capture_output=True,
        text=True,
    )


def test_the_help_lists_our_commands_and_makes_no_node(tmp_path):
    names = set(re.findall(r"^  (\w+) +\w", secmace(tmp_path).stdout, re.M))
    assert {"serve", "bench", "case", "operator", "import_vehicles"} <= names
    assert not names & {"runserver", "flush", "createsuperuser"}
    assert list(tmp_path.iterdir()) == []


def test_the_version_is_ours(tmp_path):
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    assert secmace(tmp_path, "--version").stdout == f"{project['version']}\n"


@pytest.mark.parametrize("name", ["createsuperuser", "changepassword", "axes_reset_username"])
def test_no_stock_command_changes_an_account_unaudited(tmp_path, name):
    done = secmace(tmp_path, name, "ann")
    assert (done.returncode, "use `secmace operator " in done.stderr) == (1, True)


def test_a_new_node_sets_itself_up_for_its_owner_alone(tmp_path):
    done = secmace(tmp_path, "create_domain", "north", "--json")
    assert (done.returncode, done.stderr, json.loads(done.stdout)) == (0, "", {"domain": "north"})
    assert (tmp_path / "home" / "secmace.sqlite3").exists()
    assert {stat.S_IMODE(path.stat().st_mode) & 0o77 for path in tmp_path.rglob("*")} == {0}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"SECMACE_CLOCK_SKEW": "3600"}, "SECMACE_CLOCK_SKEW must be a number from 1 to 300"),
        ({"SECMACE_KEY_PASSPHRASE_FILE": "missing"}, "cannot read missing"),
        ({"SECMACE_HOME": "file"}, "not a folder"),
        ({"DATABASE_URL": "mysql://localhost/secmace"}, "must start with postgresql://"),
        ({"SECMACE_HOME": "broken"}, "the database failed"),
    ],
)
def test_a_bad_setting_gets_one_clear_line(tmp_path, settings, cause):
    (tmp_path / "file").touch()
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken" / "secmace.sqlite3").write_text("no database" * 100)
    done = secmace(tmp_path, "status", "--json", **settings)
    assert done.returncode == 1
    assert json.loads(done.stdout) == {"error": done.stderr[len("error: ") : -1], "code": None}
    assert done.stderr.startswith("error: ") and done.stderr.count("\n") == 1
    assert cause in done.stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_passphrase_file_is_the_same_however_it_was_saved(tmp_path, monkeypatch, encoding):
    (tmp_path / "secret").write_bytes(" pass phräse\r\n".encode(encoding))
    monkeypatch.setenv("PASSPHRASE_FILE", str(tmp_path / "secret"))
    assert environment.secret("PASSPHRASE") == " pass phräse"


@pytest.mark.parametrize(("content", "cause"), [(b"\n", "is empty"), (b"\xe4\xf6\xfc", "UTF-8")])
def test_a_passphrase_file_that_would_protect_little_is_refused(
    tmp_path, monkeypatch, content, cause
):
    (tmp_path / "secret").write_bytes(content)
    monkeypatch.setenv("PASSPHRASE_FILE", str(tmp_path / "secret"))
    with pytest.raises(SecmaceError, match=cause):
        environment.secret("PASSPHRASE")


def test_djangos_options_for_other_settings_still_act(tmp_path):
    (tmp_path / "mine.py").write_text("from secmace_site.settings import *\nSECMACE_HOME /= 'mine'")
    done = secmace(tmp_path, "backup", "file", "--settings", "mine", "--pythonpath", tmp_path)
    assert done.stderr == f"error: there is no node in {tmp_path / 'home' / 'mine'}\n"


def database(monkeypatch, url):
    monkeypatch.setenv("DATABASE_URL", url)
    config = environment.database(Path())
    return tuple(str(config[name]) for name in ("USER", "PASSWORD", "HOST", "PORT", "NAME"))


@pytest.mark.parametrize(
    "password", ["1234#abcd", "Xk3/q9Zr+w==", "12/34", "a?b=c", "p@ss:w", "[a]", "100%", "ä ,&"]
)
def test_a_password_is_taken_as_it_was_pasted_or_escaped(monkeypatch, password):
    for written in (password, quote(password, safe="")):
        url = f"postgresql://me:{written}@db:5433/pca?application_name=a@b"
        assert database(monkeypatch, url) == ("me", password, "db", "5433", "pca")
        assert database(monkeypatch, f"postgres://me:{written}@a,b/pca")[1:3] == (password, "a,b")


@pytest.mark.parametrize(
    "url",
    [
        "postgresql+psycopg2://me:pw@db:5433/pca",
        "jdbc:postgresql://me:pw@db:5433/pca",
        ' "postgres://me:pw@db:5433/pca"\n',
        "postgres://me:pw@db:5433?dbname=pca",
        "host=db port=5433 user=me password='pw' dbname=pca",
    ],
)
def test_the_database_is_named_as_for_other_tools(monkeypatch, url):
    assert database(monkeypatch, url) == ("me", "pw", "db", "5433", "pca")


@pytest.mark.parametrize(
    ("name", "value", "advice"),
    [
        ("DATABASE_URL", "postgresql://me:s3cret@db", "names no database: end it with /NAME"),
        ("DATABASE_URL", "postgresql://me:s3cret/db/pca", "percent-encode"),
        ("DATABASE_URL", "password=s3cret nonsense", "is not like postgresql://"),
        ("DATABASE_URL", "postgres://me:s3cret@db/pca?ssl=true", "'ssl'.*write sslmode=require"),
        ("DATABASE_URL", "postgres://me:s3cret@db/pca?pgbouncer=true", "'pgbouncer'.*leave it"),
        ("DATABASE_URL", "postgres://me:s3cret%ab@db/pca", "percent-encode"),
        ("DATABASE_URL", "postgres://me:s3cret%00@db/pca", "percent-encode"),
        ("DATABASE_URL", "jdbc:postgresql://db/pca?user=me&password=12#s3cret", "percent-encode"),
        ("DATABASE_URL", "jdbc:postgresql://db/pca?password=12&s3cret=", "percent-encode"),
        ("DATABASE_URL", "jdbc:postgresql://db/pca?password=12&s3cret=x", "percent-encode"),
        ("DATABASE_URL", "postgres://db/pca?sslmode=allow&sslmode=require", "'sslmode' twice"),
        ("DATABASE_URL", "postgres://db/pca?isolation_level=serializable", "leave it out"),
        ("REDIS_URL", "redis://:12?s3cret@cache/0", "escape any"),
        ("REDIS_URL", "redis://:12/s3cret@cache", "escape any"),
        ("SECMACE_TLS_PROXIES", "10.0.0.5/24", "10.0.0.5 for that machine, or 10.0.0.0/24"),
        ("SECMACE_TLS_PROXIES", "10.0.0.5:443", "with no port"),
        ("SECMACE_CRL_INTERVAL", "5m", "any time in seconds"),
    ],
)
def test_a_form_that_is_not_taken_is_told_what_to_write(monkeypatch, name, value, advice):
    monkeypatch.setenv(name, value)
    with pytest.raises(SecmaceError, match=f"{name} .*{advice}") as caught:
        runpy.run_path(CHECKOUT / "secmace_site" / "settings.py")
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize("value", ['["10.0.0.5", "::1"]', "10.0.0.5; [::1]", "'10.0.0.5 ::1'"])
def test_a_list_is_taken_as_other_tools_write_it(monkeypatch, value):
    monkeypatch.setenv("PROXIES", value)
    assert list(map(str, environment.networks("PROXIES"))) == ["10.0.0.5/32", "::1/128"]


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_a_database_that_cannot_hold_all_text_is_named_while_it_is_empty(
    tmp_path, postgres, encoding
):
    name = encoding.lower()
    postgres.query(f"CREATE DATABASE {name} ENCODING '{encoding}' TEMPLATE template0")
    url = postgres.url_of(name)
    for command in (("check", "--deploy"), ("create_domain", "north"), ("migrate",)):
        done = secmace(tmp_path, *command, DATABASE_URL=url)
        assert done.returncode == 1 and "Traceback" not in done.stderr
        assert f"encoding is {encoding}" in done.stderr and "--encoding=UTF8" in done.stderr
    assert postgres.query("SELECT 1 FROM pg_tables WHERE schemaname = 'public'", url) == []
