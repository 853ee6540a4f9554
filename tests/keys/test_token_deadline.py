"""Rule 13 for every use of a token. `tests/faults/test_hangs.py` has a server's."""

import os
import subprocess
import sys
import threading

import pytest

from tests.support.programs import CHECKOUT
from tests.support.waiting import wait_for
from vpki.errors import SecmaceError
from vpki.keys import hsm_deadline, pkcs11
from vpki.keys.hsm_deadline import HsmHung, hung_for, in_turn
from vpki.keys.pkcs11 import HsmKey


@pytest.fixture
def release(monkeypatch):
    """Ends the call that a test has made hang."""
    monkeypatch.setattr(hsm_deadline, "timeout", lambda: 0.3)
    event = threading.Event()
    yield event
    event.set()
    wait_for(lambda: not hung_for(), "the call's end")


def test_after_a_hang_nothing_waits_or_runs_late_and_the_token_works_once_it_is_back(release):
    ran = []
    for call in (release.wait, lambda: ran.append("late")):
        with pytest.raises(HsmHung, match=r"did not answer by PKCS#11 within 0\.3 s"):
            in_turn(call)
    assert hung_for() > 0
    release.set()
    wait_for(lambda: not hung_for(), "the call's end")
    in_turn(lambda: ran.append("again"))
    assert ran == ["again"]


def test_closing_has_a_deadline_and_a_fork_does_not_wait_for_it(token, release, monkeypatch):
    HsmKey.generate(token.uri, "pca", token.pin)
    monkeypatch.setattr(pkcs11, "_finalize", lambda _: release.wait())
    with pytest.raises(HsmHung):
        pkcs11.disconnect()
    if not (child := os.fork()):
        os._exit(7 if hung_for() else 0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 7


def test_a_command_of_the_root_says_that_its_token_hangs(token, tmp_path):
    settings = {"SECMACE_ROOT_PASSPHRASE": token.pin, "SECMACE_TOKEN_TIMEOUT": "1"}
    command = [sys.executable, CHECKOUT / "manage.py", "create_root", tmp_path / "root"]
    with token.hung():
        done = subprocess.run(
            [*command, "--pkcs11", token.uri],
            env={**os.environ, "SECMACE_HOME": str(tmp_path / "home"), **settings},
            capture_output=True,
            text=True,
            timeout=60,
        )
    said = "error: the token 'secmace' did not answer by PKCS#11 within 1 s\n"
    assert (done.returncode, done.stderr) == (1, said)


def test_a_bad_timeout_is_named(monkeypatch):
    monkeypatch.setattr(hsm_deadline, "_configured", [])
    monkeypatch.setenv("SECMACE_TOKEN_TIMEOUT", "5s")
    with pytest.raises(SecmaceError, match="SECMACE_TOKEN_TIMEOUT must be a number from 1 to"):
        in_turn(print)
