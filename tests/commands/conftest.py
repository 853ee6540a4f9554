import json
from dataclasses import dataclass

import pytest
from django.db import connections
from django.test import TestCase

from secmace_site import dispatch


@dataclass
class Outcome:
    status: int
    out: str
    err: str


class Shell:
    """Runs `secmace` lines in this process, in the test's folder."""

    def __init__(self, capsys):
        self._capsys = capsys

    def run(self, line):
        from authority.node import snapshot

        snapshot._open.cache_clear()  # a new process has opened no key
        with TestCase.captureOnCommitCallbacks(execute=True):
            status = dispatch.run(line.split())
        return Outcome(status, *self._capsys.readouterr())

    def __call__(self, line):
        outcome = self.run(f"{line} --json")
        assert (outcome.status, outcome.err) == (0, "")
        return json.loads(outcome.out)

    def found(self, name, role="ltca", port=1):
        self(f"create_authority {name} --role {role} --domain north --url https://a.test:{port}")
        self(f"certify {name}.csr --root root")
        return self(f"install {name}.pem")


@pytest.fixture
def secmace(db, settings, tmp_path, monkeypatch, capsys):
    """With a root in ./root, and the domain north on the node in ./home."""
    settings.SECMACE_HOME = tmp_path / "home"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(connections, "close_all", lambda: None)
    shell = Shell(capsys)
    shell("create_root root")
    shell("create_domain north")
    return shell
