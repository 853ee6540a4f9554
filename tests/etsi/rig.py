"""An EA and an AA inside the test's world, and stations that ask them."""

from itertools import count

from authority.issuance import domains
from authority.keys.etsi_endpoints import etsi_keys
from authority.keys.founding import certification_request, create_authority
from authority.keys.installing import install
from authority.node import listener_name
from evaluation.testbed.station import Station
from ltca.ltcs import stations
from tests.support.saved_world import SavedWorld
from vehicles import registry
from vpki.formats.registry import read_pseudonym
from vpki.its.authorities import DEFAULT_PERMISSIONS
from vpki.its.curves import P256, Key
from vpki.its.messages import sign_data
from vpki.policy import Policy
from vpki.profile import Profile
from vpki.x509.identity import Role

EA, AA = "ltca-east", "pca-east"
MEDIA_TYPE = {"Content-Type": "application/x-its-request"}
_saved, _numbers = {}, count()


def etsi_url(name):
    return f"https://etsi.{name}.test"


class EtsiEndpoint:
    def __init__(self, world):
        self.world = world

    def populate(self, policy=None):
        if policy in _saved:
            _saved[policy].copy_to(self.world)
        else:
            _saved[policy] = SavedWorld(self.build(policy).world)
        return self

    def build(self, policy=None):
        self.add_ea("east", policy)
        self.add(AA, Role.PCA, "east")
        self.world.add_authority("ra", Role.RA, "east")
        for pair in ((EA, AA), (EA, "ra"), (AA, "ra")):
            self.world.trust_each_other(*pair)
        return self

    def add_ea(self, domain, policy=None):
        domains.create_domain(domain, policy or Policy(), "test", self.world.now)
        self.add(f"ltca-{domain}", Role.LTCA, domain)

    def add(self, name, role, domain, **options):
        world = self.world
        profile = Profile("ieee1609dot2", DEFAULT_PERMISSIONS) if role is Role.PCA else None
        key = create_authority(
            *(name, role, domain, world.url(name), "test", world.now),
            profile=profile,
            etsi_url=etsi_url(name),
            **options,
        )
        install(world.root.certify(certification_request(key), world.now)[1], "test", world.now)
        world.transport.listeners[world.url(name)] = listener_name(role, name)
        self.listen(name)

    def listen(self, name):
        role = self.world.authority(name).role
        self.world.transport.listeners[etsi_url(name)] = listener_name(role, name, etsi=True)

    def certificate(self, name):
        return etsi_keys(self.world.authority(name), self.world.now)[-1].etsi

    def get(self, name, path):
        return self.world.transport.request("GET", etsi_url(name) + path, issuers=None)

    def post(self, name, body, headers=MEDIA_TYPE):
        path = "/enrolment" if name.startswith("ltca") else "/authorization"
        url = etsi_url(name) + path
        return self.world.transport.request("POST", url, issuers=None, body=body, headers=headers)

    def send(self, name, request):
        response = self.post(name, request.body)
        assert response.status == 200, response.body
        assert response.headers["content-type"] == "application/x-its-response"
        return request.read(response.body)

    def register(self, curve=P256, its_id=None, *, ea=EA, aa=AA, vehicle_id=None):
        """A station that has yet to enrol. `record` is its row in the registry."""
        its_id, host, now = (
            its_id or b"car%d" % next(_numbers),
            self.world.authority(ea),
            self.world.now,
        )
        station = Station(its_id, self.certificate(ea), self.certificate(aa), curve)
        station.at = ea, aa
        station.record = registry.register(host, vehicle_id or its_id.decode(), "", "test", now)
        point = Key.on_any_curve(station.canonical_key.public_key).point
        stations.allow_enrolment(host, station.record, point, "test", now)
        return station

    def enrol(self, station, **options):
        """Or renew. Returns the response code."""
        request = station.enrolment(options.pop("now", self.world.now), **options)
        code, credential = self.send(station.at[0], request)
        if credential:
            station.key, station.credential = request.key, credential
        return code

    def station(self, *arguments, **options):
        station = self.register(*arguments, **options)
        assert self.enrol(station) == 0
        return station

    def authorize(self, station, **options):
        request = station.authorization(options.pop("now", self.world.now), **options)
        return self.send(station.at[1], request)

    def slot(self, station, **options):
        """When its next ticket starts and ends, in seconds from now."""
        code, ticket = self.authorize(station, **options)
        assert code == 0
        period = read_pseudonym(ticket.encoded).period
        return period.start - self.world.now, period.end - self.world.now

    def message(self, station):
        """Signed under its next ticket."""
        request = station.authorization(self.world.now)
        ticket = self.send(station.at[1], request).certificate
        when = ticket.validity.start
        return sign_data(b"ice", 36, when, ticket.encoded, request.key, curve=station.curve)
