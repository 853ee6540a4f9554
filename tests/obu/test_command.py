"""The command against a real node, over real TLS."""

import json
import signal
import subprocess
import sys
import time
from importlib import metadata
from itertools import count

import pytest

from evaluation.testbed import AuthorityPlan, Deployment, DomainPlan
from obu import Obu, Period
from obu.cli import main
from tests.obu.rig import assert_covers
from tests.support.softhsm import soft_hsm
from tests.support.waiting import wait_for
from vpki.policy import Policy
from vpki.x509.identity import Role

_numbers = count()


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    domains = [DomainPlan("north"), DomainPlan("quick", Policy("P3", 2, 1))]
    authorities = [
        AuthorityPlan("ltca-north", Role.LTCA, "north"),
        AuthorityPlan("ltca-quick", Role.LTCA, "quick"),
        AuthorityPlan("pca-a", Role.PCA, "north", also_serves=("quick",)),
        AuthorityPlan("pca-its", Role.PCA, "north", "ieee1609dot2"),
        AuthorityPlan("ra", Role.RA, "north"),
    ]
    with Deployment(tmp_path_factory.mktemp("node"), domains, authorities) as deployment:
        deployment.create()
        deployment.offer_publicly("pca-a")
        yield deployment.start()


@pytest.fixture
def command(capsys, tmp_path, monkeypatch, pytestconfig):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(pytestconfig.rootpath))
    monkeypatch.setenv("SECMACE_OBU_HOME", "car")

    def run(*arguments, status=0):
        capsys.readouterr()
        assert main([str(argument) for argument in arguments]) == status
        out, err = capsys.readouterr()
        if status:
            assert err.startswith("secmace-obu: ")
            assert err.count("\n") == 1
        return json.loads(out) if "--json" in arguments else out + err

    return run


def enrolment(deployment, ltca="ltca-north"):
    token = deployment.register(ltca, f"CAR{next(_numbers)}")
    root, url = deployment.root_certificate, deployment.urls[ltca]
    return "enrol", "--root", root, "--url", url, f"--token={token}"


@pytest.mark.parametrize("pca", ["pca-a", "pca-its"])
def test_every_command_in_turn(deployment, command, pca):
    assert "Enrolled CAR" in command(*enrolment(deployment))
    assert "Renewed CAR" in command("renew")
    assert len(command("fetch", "--for", "20m", "--pca", pca, "--json")["pseudonyms"]) >= 20
    assert "already held" in command("fetch")
    assert f"from {pca}" in command("status")
    command("sign", "--text", "braking", "--out", "message")
    assert "stale or missing" in command("verify", "message")
    assert f"{pca}: number" in command("crl")
    verified = command("--json", "verify", "message")
    assert (verified["text"], verified["pca"], verified["crl_stale"]) == ("braking", pca, False)
    assert command("verify", "message", "--max-age", 0, "--json", status=1)["code"] == "stale"
    assert command("ocsp", "message") == f"{verified['serial']} good\n"
    assert "kind: message" in command("inspect", "message")
    exported = command("export", "out", "--json")["pseudonyms"]
    assert command("inspect", exported[0], "--json")["kind"] == "certificate"
    command("--home", "witness", *enrolment(deployment))
    command("fetch", "--home", "witness")
    assert command("report", "message", "--home", "witness") == "Reported to ra.\n"


def test_its_root_verifies_with_no_unit(deployment, command, tmp_path):
    command(*enrolment(deployment))
    command("fetch", "--pca", "pca-its")
    denm = "sign", "--text", "hazard", "--psid", "DENM", "--out", "message"
    assert "a DENM needs --location" in command(*denm)
    command(*denm, "--location", "59,18")
    command("export", "out")
    root, pca = sorted((tmp_path / "out").glob("chain-*.oer"))
    verify = "verify", "message", "--home", "absent", "--its-root", root, "--json"
    assert command(*verify, status=1)["code"] == "untrusted"
    assert command(*verify, "--its-certificate", pca)["psid"] == 37


def test_a_failed_enrolment_can_be_corrected(deployment, command, tmp_path, monkeypatch):
    *start, url, option = enrolment(deployment)
    closed = f"https://127.0.0.1:{deployment.ports.reserve()}"
    assert "holds no on-board unit" in command("status", status=1)
    assert "cannot reach" in command(*start, closed, option, status=1)
    assert "token is unknown" in command(*start, url, "--token", "wrong", status=1)
    assert "not enrolled" in command("fetch", status=1)
    (tmp_path / "token").write_text(option.partition("=")[2] + "\r\n", encoding="utf-16")
    monkeypatch.setenv("SECMACE_OBU_PASSPHRASE", "sesame")
    for _ in range(2):
        assert "Enrolled" in command(*start, url, "--token-file", "token")
    assert "passphrase is wrong" in command("renew", "--passphrase", "wrong", status=1)
    assert "at most 86400 s ahead" in command("fetch", "--for", "9d", status=1)
    assert "cannot read" in command("verify", "absent", status=1)


def test_a_key_in_a_token_opens_mutual_tls(deployment, command, tmp_path, monkeypatch):
    with soft_hsm(tmp_path / "hsm") as token:
        monkeypatch.setenv("SECMACE_OBU_PASSPHRASE", token.pin)
        command(*enrolment(deployment), "--pkcs11", token.uri)
        command("renew")
        assert command("fetch", "--for", 1, "--json")["pseudonyms"]


def test_the_version_is_that_of_the_package():
    with start("--version") as process:
        assert process.communicate() == (f"{metadata.version('secmace')}\n", "")
    assert process.returncode == 0


def start(*arguments):
    command = [sys.executable, "-m", "obu", *arguments]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_a_hung_token_is_named_and_keeps_no_command_waiting(
    deployment, command, tmp_path, monkeypatch
):
    with soft_hsm(tmp_path / "hsm") as token:
        monkeypatch.setenv("SECMACE_OBU_PASSPHRASE", token.pin)
        command(*enrolment(deployment, "ltca-quick"), "--pkcs11", token.uri)
        command("fetch", "--for", 10)
        (tmp_path / "payload").write_text("x")
        monkeypatch.setenv("SECMACE_TOKEN_TIMEOUT", "1")
        said = "the token 'secmace' did not answer by PKCS#11 within 1 s"
        with start("run") as running:
            try:
                assert any("Got" in line for line in running.stderr)
                with token.hung(), start("sign", "payload", "--out", "signed") as signing:
                    try:
                        assert signing.communicate(timeout=20)[1] == f"secmace-obu: {said}\n"
                    finally:
                        signing.kill()
                    assert any(said in line for line in running.stderr)
                    running.terminate()
                    running.communicate(timeout=20)
            finally:
                running.kill()
        assert (signing.returncode, running.returncode) == (1, 0)


def test_processes_that_fetch_at_once_take_turns(deployment, command):
    command(*enrolment(deployment))
    trip = Period(int(time.time()) + 600, int(time.time()) + 2400)
    arguments = "fetch", "--from", str(trip.start), "--until", str(trip.end), "--json"
    processes = [start(*arguments) for _ in range(3)]
    got = sorted(len(json.loads(p.communicate()[0])["pseudonyms"]) for p in processes)
    with Obu.open("car") as obu:
        assert got == [0, 0, len(obu.pseudonyms())]
        assert_covers(obu.pseudonyms(), trip)


def test_run_goes_on_after_sigkill_and_stops_on_sigterm(deployment, command):
    command(*enrolment(deployment, "ltca-quick"))
    for number in (signal.SIGKILL, signal.SIGKILL, signal.SIGTERM):
        with Obu.open("car") as obu, start("run") as process:
            try:
                before = set(obu.pseudonyms())
                wait_for(lambda obu=obu, old=before: set(obu.pseudonyms()) - old, "pseudonyms")
                wait_for(obu.current, "a current pseudonym")
            finally:
                process.send_signal(number)
                log = process.communicate()[1]
        assert "in the way" not in log
    assert process.returncode == 0
