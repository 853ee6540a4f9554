"""A good request for every route that takes one, for tests to spoil."""

import json
from dataclasses import dataclass, field
from uuid import uuid4

from authority.node import current_node
from tests.etsi.rig import AA, EA, EtsiEndpoint
from tests.support.raw_vehicle import stamp
from vpki.encoding import wire
from vpki.formats.registry import FORMATS
from vpki.hashes import new_rnd
from vpki.keys import Signer, SoftwareKey, jws, key_id
from vpki.protocol import messages, resolution, stations
from vpki.protocol.copies import CheckIn
from vpki.transport import ClientIdentity
from vpki.x509.certificates import fingerprint, make_csr
from vpki.x509.identity import Role

JSON = {"Content-Type": "application/json"}


@dataclass
class Route:
    world: object
    authority: str
    path: str
    message: object
    signer: Signer | None = None
    identity: ClientIdentity | None = None
    beside_jws: dict = field(default_factory=dict)

    @property
    def fields(self):
        return json.loads(wire.encode(self.message))

    def body(self, payload):
        """Properly signed where the route wants that, so that `payload` is read to the end."""
        if self.signer is None:
            return payload
        header = {"kid": key_id(self.signer.public_key)}
        token = jws.sign_bytes(payload, self.message.typ(), self.signer, header)
        return json.dumps({"jws": token, **self.beside_jws}).encode()

    def send(self, body, method="POST", headers=JSON):
        url = self.world.url(self.authority) + self.path
        return self.world.transport.request(
            method, url, issuers=None, body=body, headers=headers, identity=self.identity
        )

    def send_fields(self, fields):
        return self.send(self.body(json.dumps(fields).encode()))


def slot_route(world):
    """What an AA sends its EA for a station, taken from a real authorization."""
    endpoint = EtsiEndpoint(world)
    endpoint.add_ea("east")
    endpoint.add(AA, Role.PCA, "east")
    world.trust_each_other(EA, AA)
    assert endpoint.authorize(endpoint.station()).code == 0
    body = next(sent[3] for sent in world.transport.requests if sent[2] == "/v1/etsi/slots")
    call = wire.decode(body, stations.SlotCall, "the call")
    claims = jws.read(call.jws, stations.SlotRequest).unverified
    signer = world.authority(AA).key_at(world.now).signer
    return Route(world, EA, "/v1/etsi/slots", claims, signer, beside_jws={"entry": call.entry})


def good_routes(world):
    slots = slot_route(world)
    vehicle, suspect = world.vehicle(), world.vehicle()
    own, csr = vehicle.pseudonyms("pca-north")[0], make_csr(SoftwareKey.generate()).decode()
    ticket = suspect.ticket("pca-north")
    other = suspect.spend(ticket)[0]
    said = FORMATS["x509"].sign_message(other, suspect.keys[other.key], b"brake", world.now)
    roaming, later = vehicle.ticket("ltca-south", vehicle.cell(1)), vehicle.cell(3)
    wanted = [messages.WantedTicket(new_rnd(), roaming.claims.start, roaming.claims.end)]
    spending = vehicle.pseudonym_request(vehicle.ticket("pca-north", vehicle.cell(2)))
    ra = world.authority("ra")

    def plain(authority, path, message):
        return Route(world, authority, f"/v1/{path}", message)

    def signed(authority, path, kind, signer, identity=None, **fields):
        message = kind(aud=world.authority(authority).id, **stamp(), **fields)
        return Route(world, authority, f"/v1/{path}", message, signer, identity)

    def under_ltc(path, kind, **fields):
        identity, ltc = ClientIdentity(vehicle.ltc, vehicle.key), fingerprint(vehicle.ltc)
        return signed("ltca-north", path, kind, vehicle.key, identity, ltc=ltc, **fields)

    def order(authority, kind, **fields):
        fields |= {"iss": ra.id, "case": str(uuid4())}
        return signed(authority, f"ra/{kind.KIND}", kind, ra.key_at(world.now).signer, **fields)

    def check_in(authority, caller):
        own, fields = world.authority(caller), {"serial": 1, "nonce": 7, "epoch": ""}
        claims = CheckIn(
            iss=own.id, aud=world.authority(authority).id, entry=own.entry.jws, **fields
        )
        signer = own.key_at(world.now).signer
        return Route(world, authority, "/v1/check-in", claims, signer, beside_jws={"nonce": 9})

    enrolment = messages.EnrolmentRequest(world.register()[1], csr, **stamp())
    exchange = messages.ExchangeRequest(
        roaming.jws, roaming.rnd, wanted, 0, roaming.hops_salt, **stamp()
    )
    report = {"pseudonym": own.encoded, "message": said, "reason": "false alarm"}
    batched = messages.TicketRequest(
        fingerprint(vehicle.ltc),
        new_rnd(),
        *(vehicle.cell(4).start, vehicle.cell(4).end),
        aud=world.authority("ltca-north").id,
        **stamp(),
    )
    batch = messages.TicketBatch(batched.ltc, [jws.sign(batched, vehicle.key)], **stamp())
    identity = ClientIdentity(vehicle.ltc, vehicle.key)
    return [
        plain("ltca-north", "enrolments", enrolment),
        plain("ltca-south", "exchanges", exchange),
        plain("pca-north", "pseudonyms", spending),
        under_ltc("renewals", messages.RenewalRequest, csr=csr),
        under_ltc(
            "tickets", messages.TicketRequest, target=new_rnd(), start=later.start, end=later.end
        ),
        signed("ra", "reports", messages.MisbehaviourReport, vehicle.keys[own.key], **report),
        order("pca-north", resolution.ResolvePseudonym, pseudonym=other.encoded),
        order("pca-north", resolution.RevokePseudonyms, pseudonym=other.encoded),
        order("pca-north", resolution.Sync),
        order("ltca-north", resolution.ResolveTicket, ticket=ticket.jws),
        order("ltca-north", resolution.Evict, ticket=ticket.jws),
        order("ltca-north", resolution.Sync),
        slots,
        Route(world, "ltca-north", "/v1/ticket-batches", batch, identity=identity),
        check_in("ltca-north", "ra"),
        check_in("pca-north", "ra"),
        check_in("ra", "ltca-north"),
        plain(EA, "etsi/lists", stations.ListsOffer(current_node().etsi_lists)),
    ]
