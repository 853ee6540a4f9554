"""The real `secmace-obu run --socket`, the example in C, and tshark's reading of its frames."""

import subprocess
import time
from contextlib import ExitStack

from evaluation.testbed import AuthorityPlan, Deployment, DomainPlan
from evaluation.testbed.node import end_process
from obu import Obu, Period
from tests.radio.client import Stack
from tests.support.programs import CHECKOUT, require_program
from tests.support.waiting import wait_for
from vpki.policy import Policy
from vpki.x509.identity import Role

PLANS = [
    AuthorityPlan("ltca", Role.LTCA, "home"),
    AuthorityPlan("pca", Role.PCA, "home", "ieee1609dot2"),
]
FIELDS = "eth.src", "geonw.src_pos.addr.mid", "its.stationID", "its.latitude", "ieee1609dot2.signer"
# The CAM is read to its last field, with no warning.
SOUND = "its.yawRateConfidence == 8 && !_ws.malformed && !(_ws.expert.severity > note)"


def run(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=100, check=True).stdout


def test_its_cams_are_decoded_and_its_addresses_change_with_the_pseudonym(tmp_path, folder):
    tshark, client, pcap = require_program("tshark"), tmp_path / "client", tmp_path / "cams.pcap"
    source, path = CHECKOUT / "examples/radio_client.c", folder / "s"
    run(require_program("gcc"), "-std=c11", "-Wall", "-Wextra", "-Werror", "-o", client, source)
    with ExitStack() as cleanup:
        domains = [DomainPlan("home", Policy("P3", 60, 2))]
        deployment = cleanup.enter_context(Deployment(tmp_path, domains, PLANS)).start()
        root, now = deployment.root_certificate.read_bytes(), int(time.time())
        with Obu.create(tmp_path / "car", root, deployment.urls["ltca"]) as unit:
            unit.enrol(deployment.register("ltca", "CAR"))
            unit.fetch(Period(now, now + 120))
        arguments = "run", "--home", tmp_path / "car", "--stock", 0, "--socket", path
        cleanup.callback(end_process, process := deployment.node_of("pca").spawn("obu", *arguments))
        wait_for(lambda: path.exists() and path.stat().st_mode & 0o777 == 0o660, "the socket")
        stack = Stack(path, cleanup)
        events = stack.events()
        said = [line.split() for line in run(client, path, "25", pcap).splitlines()]
        assert "pseudonym-changed" in [next(events)[0] for _ in range(3)]
        assert stack.verify(stack.sign("psid=37&location=59,18"))["pca"] == "pca"
        end_process(process)
        assert (process.returncode, path.exists()) == (0, False)

    read = tshark, "-n", "-r", pcap, "-Y", SOUND, "-T", "fields"
    frames = [line.split("\t") for line in run(*read, *(f"-e{x}" for x in FIELDS)).splitlines()]
    assert len(frames) == len(said) == 25
    identities, signers = {}, set()
    for words, (mac, address, station, latitude, signer) in zip(said, frames, strict=True):
        assert (address, f"{station},", latitude) == (mac, words[3], "593500000")
        assert signer == "1" or words[1] in identities  # a pseudonym's first CAM carries it
        assert identities.setdefault(words[1], (mac, station)) == (mac, station)
        signers.add(signer)
    assert signers == {"0", "1"}
    macs, stations = map(set, zip(*identities.values(), strict=True))
    assert len(macs) == len(stations) == len(identities) > 1
