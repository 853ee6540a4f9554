"""At a station: one P-256 authorization over HTTP, through the AA and its EA, stored by both."""

import time

from evaluation.bench import rig
from evaluation.bench.measure import Result, alternate, bare_verifies, timed
from evaluation.testbed import AuthorityPlan, Deployment
from evaluation.testbed.postgres import Postgres
from evaluation.testbed.station import Station, post
from vpki.directory.doors import AUTHORIZATION_PATH, ENROLMENT_PATH
from vpki.encoding.files import read_file, write_private
from vpki.errors import SecmaceError
from vpki.etsi.lists import Holder, TrustList
from vpki.its.messages import decode_signed_data
from vpki.keys import encode_key
from vpki.transport import HttpsTransport
from vpki.x509.identity import Role

_WARM_UP = 10
_AUTHORITIES = (
    AuthorityPlan("ltca", Role.LTCA, "home", etsi_port=0),
    AuthorityPlan("pca", Role.PCA, "home", "ieee1609dot2", etsi_port=0),
)


def run(quick: bool = False) -> Result:
    with rig.databases() as databases:
        results = {name: _measure(each, 3 if quick else 290) for name, each in databases.items()}
    return {"ratio": max(each["ratio"] for each in results.values()), **results}


def _measure(postgres: Postgres | None, rounds: int) -> dict[str, float]:
    with rig.deployment(_AUTHORITIES, postgres=postgres) as deployment:
        deployment.serve()
        transport, url = HttpsTransport(), f"{deployment.etsi_urls['pca']}/{AUTHORIZATION_PATH}"
        station = _enrolled(deployment, transport)

        def authorize() -> float:
            """The station's own cryptography is not the PKI's cost, so it is left out."""
            request, answers = station.authorization(time.time()), []
            taken = timed(lambda: answers.append(post(transport, url, request)))
            if code := request.read(answers[0]).code:
                raise SecmaceError(f"the AA answered with the code {code}")
            return taken

        trials = {"ticket": authorize, "verify": lambda: bare_verifies(100) / 100}
        ticket, verify = alternate(trials, rounds, _WARM_UP).values()
    return {"ratio": ticket / verify, "ms": ticket, "baseline_ms": verify}


def _enrolled(deployment: Deployment, transport: HttpsTransport) -> Station:
    signed = decode_signed_data(read_file(deployment.root_folder / "etsi-ctl.oer"))
    listed = {
        e.holder: e.certificate for e in TrustList.decode(signed.payload).added if e.certificate
    }
    station, file = Station(b"CAR", listed[Holder.EA], listed[Holder.AA]), deployment.folder / "key"
    write_private(file, encode_key(station.canonical_key.public_key))
    deployment.node_of("ltca").run("vehicle", "register", "CAR", "--canonical-key", file)
    request, url = station.enrolment(time.time()), deployment.etsi_urls["ltca"]
    answer = request.read(post(transport, f"{url}/{ENROLMENT_PATH}", request))
    station.key, station.credential = request.key, answer.certificate
    return station
