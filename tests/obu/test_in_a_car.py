"""The real command, under a clock that is really wrong and on a file system that is really full."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest

from evaluation.testbed.clocks import find_library
from obu import Code, Obu, Refusal, Unreachable
from tests.obu.test_command import command, deployment, enrolment  # noqa: F401
from tests.support.programs import require_program, shared_file
from vpki.transport import HttpsTransport

ISOLATED = ["unshare", "--map-root-user", "--mount"]
COMMAND = [sys.executable, "-m", "obu"]


@pytest.fixture
def car(deployment, command):  # noqa: F811
    command(*enrolment(deployment))
    command("fetch", "--for", "20m", "--pca", "pca-its")
    return command


def under_clock(time, *arguments):
    environment = {**os.environ, "FAKETIME_DONT_FAKE_MONOTONIC": "1", "TZ": "UTC"}
    # The library alone, so that the process is the command's own and gets its signals.
    require_program("faketime")
    environment |= {"LD_PRELOAD": str(find_library()), "FAKETIME": time}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([*COMMAND, *arguments], env=environment, text=True, **pipes)


def test_run_two_days_ahead_names_the_clock_and_erases_nothing(car):
    held = [
        x["serial"] for x in car("status", "--json")["pseudonyms"] if x["end"] > time.time() + 90
    ]
    with under_clock("+2d", "run") as process:
        try:
            # The CRLs come after the keys have been looked at.
            line = next(line for line in process.stderr if "update the CRLs" in line)
        finally:
            process.send_signal(signal.SIGTERM)
            process.communicate()
    assert "this unit's clock shows" in line
    assert {x["serial"] for x in car("status", "--json")["pseudonyms"]} >= set(held) > set()


def test_at_1970_the_commands_fail_and_name_the_clock(car):
    commands = [["crl"], ["fetch"], ["renew"], ["ocsp"], ["sign", "--text", "x"]]
    for process in [under_clock("@1970-01-01 00:00:10", *arguments) for arguments in commands]:
        assert "clock shows 1970-01-01" in process.communicate()[1], process.args
        assert process.returncode == 1


FULL = """
set -e
mkdir flash && mount -t tmpfs -o size=1m,nr_inodes=64 none flash && cp -a car flash/car
export SECMACE_OBU_HOME=flash/car
case $1 in
  blocks) cat /dev/zero > flash/filler 2>/dev/null || true;;
  inodes) for n in $(seq 64); do touch flash/$n 2>/dev/null || true; done;;
  read-only) mount -o remount,ro flash;;
esac
shift
"$@" sign --text braking --out message
"$@" verify message --json
"$@" fetch --for 1h --json || true
"""


@pytest.mark.parametrize("lack", ["blocks", "blocks, after a power cut", "inodes", "read-only"])
def test_with_no_room_sign_and_verify_work_and_fetch_says_why_not(car, lack, tmp_path):
    if subprocess.run([require_program("unshare"), *ISOLATED[1:], "true"]).returncode:
        pytest.skip("this system allows no mount namespace")
    cut = lack.endswith("cut")
    if cut:  # the CRLs are then only in the log, and its index is gone
        code = "import obu, os; unit = obu.Obu.open('car'); unit.update_crls(); os._exit(0)"
        subprocess.run([sys.executable, "-c", code], check=True)
        (tmp_path / "car" / "obu.sqlite3-shm").unlink()
    script = [*ISOLATED, "sh", "-c", FULL, "sh", lack.partition(",")[0], *COMMAND]
    verified, fetched = map(json.loads, subprocess.check_output(script).splitlines())
    assert (verified["text"], verified["crl_stale"]) == ("braking", not cut)
    assert f"file system is {'read-only' if lack == 'read-only' else 'full'}" in fetched["error"]


RUNNING = """
import os, subprocess, obu
mount = "mkdir flash && mount -t tmpfs -o size=1m none flash && cp -a car flash/car"
subprocess.run(mount, shell=True, check=True)
subprocess.run("cat /dev/zero > flash/filler", shell=True, capture_output=True)
unit = obu.Obu.open("flash/car")
assert "is full" in unit.update_crls(partial=True)[-1].error
assert not unit.verify(unit.sign(b"x")).crl_stale
os.remove("flash/filler")
unit.update_crls()
assert not obu.Obu.open("flash/car").verify(unit.sign(b"x")).crl_stale
"""


def test_a_running_unit_keeps_crls_in_memory_until_there_is_room(car):
    if subprocess.run([require_program("unshare"), *ISOLATED[1:], "true"]).returncode:
        pytest.skip("this system allows no mount namespace")
    subprocess.run([*ISOLATED, sys.executable, "-c", RUNNING], check=True)


def test_a_plain_fetch_says_what_it_gives_away_and_a_spread_one_has_no_need(car):
    assert "--spread" in car("fetch", "--for", "40m").splitlines()[1]
    assert car("fetch", "--for", "1h", "--spread", "0.5").count("\n") == 1
    assert car("status", "--json")["supplied_until"] >= time.time() + 3000


def test_a_location_is_signed_and_shown(car, capsys):
    car("sign", "--text", "ice", "--psid", "DENM", "--location", "-33.9,18.4,12", "-o", "message")
    place = {"latitude": -33.9, "longitude": 18.4}
    assert car("verify", "message", "--json")["location"] == place
    for wrong, cause in (
        ("91,0", "latitude"),
        ("north", "not a location"),
        ("1", "not a location"),
    ):
        with pytest.raises(SystemExit, match="2"):
            car("sign", "--location", wrong, "--json")
        assert cause in json.loads(capsys.readouterr().out)["error"]


def test_verify_names_a_missing_signer_and_another_pki(car):
    car("sign", "--text", "x", "--digest", "--out", "message")
    assert "--signer FILE" in car("verify", "message", status=1)
    assert "--its-root" in car("verify", "message", "--home", "absent", status=1)
    foreign = car("verify", shared_file("its-vectors/golf8-message.oer"), "--json", status=1)
    assert foreign["code"] == "untrusted"
    assert "--its-root" in foreign["error"]


def test_revocations_come_by_the_public_address_while_https_is_blocked(deployment, car):  # noqa: F811
    class Firewall(HttpsTransport):
        def request(self, method, url, **options):
            if url.startswith("https:"):
                raise Unreachable("blocked")
            return super().request(method, url, **options)

    with Obu.open("car", transport=Firewall()) as obu:
        for pieces in (True, False):
            states = obu.update_crls(pieces=pieces, partial=True)
            assert [(x.pca, x.error) for x in states] == [("pca-a", ""), ("pca-its", "blocked")]


def test_crl_shows_the_others_when_one_pca_fails(deployment, car, monkeypatch):  # noqa: F811
    def fail_with(error):
        def failing(transport, method, url, **options):
            if url.startswith(deployment.urls["pca-its"]):
                raise error
            return request(transport, method, url, **options)

        monkeypatch.setattr(HttpsTransport, "request", failing)

    request = HttpsTransport.request
    fail_with(Refusal(Code.NOT_FOUND, "no such key"))
    shown = car("crl")
    assert "pca-a: number" in shown
    assert "pca-its has no CRL for its key" in shown
    fail_with(Unreachable("it is down"))
    failed = car("crl", "--json", status=1)
    assert [crl["stale"] for crl in failed["crls"]] == [False, True]
    assert failed["error"] == "no new CRL of pca-its: it is down"
