"""Real nodes with an EA and an AA, and stations that reach them over HTTP."""

from itertools import count

from evaluation.testbed import AuthorityPlan
from evaluation.testbed.station import Station, post
from tests.support.raw_vehicle import now
from vpki.directory import read_directory
from vpki.directory.trust import Trust, load_root
from vpki.its.certificates import decode_certificate
from vpki.its.curves import P256
from vpki.keys import encode_key
from vpki.protocol.calls import fetch_directory
from vpki.transport import HttpsTransport
from vpki.x509.identity import Role

PLANS = [
    AuthorityPlan("ltca", Role.LTCA, "home", etsi_port=0),
    AuthorityPlan("pca", Role.PCA, "home", "ieee1609dot2", etsi_port=0),
]
_numbers = count()


class Site:
    def __init__(self, deployment, ea="ltca", aa="pca"):
        self.deployment, self.ea, self.aa = deployment, ea, aa
        self.transport = HttpsTransport(timeout=120)
        self.root = deployment.root_folder / "etsi-root.oer"

    def directory(self):
        trust = Trust(load_root(self.deployment.root_certificate.read_bytes()))
        signed = fetch_directory(self.transport, self.deployment.urls[self.aa])
        return read_directory(signed, trust, now(), 30)[0]

    def register(self, public_key):
        vehicle_id, node = f"CAR{next(_numbers)}", self.deployment.node_of(self.ea)
        file = node.home / f"{vehicle_id}.der"
        file.write_bytes(encode_key(public_key))
        node.run("vehicle", "register", vehicle_id, "--canonical-key", file, "--ltca", self.ea)
        return vehicle_id

    def send(self, name, request):
        path = "enrolment" if name == self.ea else "authorization"
        url = f"{self.deployment.etsi_urls[name]}/{path}"
        return request.read(post(self.transport, url, request))

    def station(self, curve=P256):
        chains = (self.directory().find(n).certificates[-1].its_chain for n in (self.ea, self.aa))
        station = Station(b"", *(decode_certificate(chain[0]) for chain in chains), curve)
        station.its_id = self.register(station.canonical_key.public_key).encode()
        request = station.enrolment(now())
        station.key, station.credential = request.key, self.send(self.ea, request).certificate
        return station
