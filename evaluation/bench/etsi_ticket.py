"""At a station: one P-256 authorization over HTTP, through the AA and its EA, stored by both."""

import time
from functools import partial
from pathlib import Path

from evaluation.bench import rig
from evaluation.bench.measure import Result, Trial, alternate, bare_verifies, timed
from evaluation.bench.probe import probe
from evaluation.testbed import AuthorityPlan, Deployment
from evaluation.testbed.postgres import Postgres
from evaluation.testbed.station import Station, post
from vpki.encoding.files import read_file, write_private
from vpki.errors import SecmaceError
from vpki.etsi.lists import Holder, TrustList
from vpki.its.messages import decode_signed_data
from vpki.keys import encode_key
from vpki.transport import HttpsTransport, Transport
from vpki.x509.identity import Role

_WARM_UP = 10
_AUTHORITIES = (
    AuthorityPlan("ltca", Role.LTCA, "home", etsi_port=0),
    AuthorityPlan("pca", Role.PCA, "home", "ieee1609dot2", etsi_port=0),
)


class TimedStation:
    """It knows the authorities from the root's trust list."""

    def __init__(self, name: str, trust_list: Path, transport: Transport) -> None:
        listed = TrustList.decode(decode_signed_data(read_file(trust_list)).payload).added
        self._urls = {entry.holder: entry.urls[-1] for entry in listed}
        ea, aa = (entry.certificate for entry in listed if entry.certificate)
        if listed[0].holder is Holder.AA:
            ea, aa = aa, ea
        self._station, self._transport = Station(name.encode(), ea, aa), transport

    def canonical_key(self) -> str:
        return encode_key(self._station.canonical_key.public_key).hex()

    def enrol(self) -> None:
        request = self._station.enrolment(time.time())
        answer = request.read(post(self._transport, self._urls[Holder.EA], request))
        self._station.key, self._station.credential = request.key, answer.certificate

    def authorize(self) -> float:
        """The station's own cryptography is not the PKI's cost, so it is left out."""
        request, answers = self._station.authorization(time.time()), []
        taken = timed(lambda: answers.append(post(self._transport, self._urls[Holder.AA], request)))
        if code := request.read(answers[0]).code:
            raise SecmaceError(f"the AA answered with the code {code}")
        return taken


def run(quick: bool = False) -> Result:
    with rig.databases() as databases:
        results = {name: _measure(each, 3 if quick else 290) for name, each in databases.items()}
    return {**results.pop("sqlite"), **results}


def _measure(postgres: Postgres | None, rounds: int) -> dict[str, float]:
    with rig.deployment(_AUTHORITIES, postgres=postgres) as deployment:
        deployment.serve()
        trust_list = deployment.root_folder / "etsi-ctl.oer"
        outside = TimedStation("OUTSIDE", trust_list, HttpsTransport())
        _register(deployment, "OUTSIDE", outside.canonical_key())
        outside.enrol()
        node = deployment.node_of("ltca")
        with probe(node, "station.StationInside", "INSIDE", str(trust_list)) as inside:
            _register(deployment, "INSIDE", inside("canonical_key"))
            inside("enrol")
            trials: dict[str, Trial] = {
                "outside": outside.authorize,
                "inside": partial(inside, "authorize"),
                "verify": lambda: bare_verifies(100) / 100,
            }
            medians = alternate(trials, rounds, _WARM_UP)
    return {
        "ratio": medians["outside"] / medians["verify"],
        "ms": medians["outside"],
        "baseline_ms": medians["verify"],
        "ratio_with_sockets_and_tls_aside": medians["inside"] / medians["verify"],
    }


def _register(deployment: Deployment, name: str, key: str) -> None:
    write_private(file := deployment.folder / name, key.encode())
    deployment.node_of("ltca").run("vehicle", "register", name, "--canonical-key", file)
