"""The test vectors of docs/protocol.md, as the product computes them."""

from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256

from vpki import hashes
from vpki.formats.base import serial_of
from vpki.keys import CURVE, SoftwareKey, encode_key, jws, key_id
from vpki.period import Period
from vpki.policy import Policy
from vpki.protocol.binding import leaves_of
from vpki.protocol.messages import TicketRequest
from vpki.protocol.tickets import Ticket
from vpki.x509.certificates import fingerprint
from vpki.x509.identity import Role, Subject


class _Deterministic(SoftwareKey):
    def sign(self, data):
        return self.private_key.sign(data, ec.ECDSA(SHA256(), deterministic_signing=True))


def compute():
    root, ltca, pca, vehicle, pseudonym = (
        _Deterministic(ec.derive_private_key(scalar, CURVE)) for scalar in range(1, 6)
    )
    ltca_id, pca_id = (
        Subject("any", role, "any", key_id(key.public_key)).authority_id(root.public_key)
        for role, key in ((Role.LTCA, ltca), (Role.PCA, pca))
    )
    rnd, rnd_ticket, rnd_exchange, rnd_pseudonym = (bytes([n]) * 32 for n in range(1, 5))
    start, ltc, key = 1_900_000_200, b"LTC", encode_key(pseudonym.public_key)
    cell, slot = Period(start, start + 600), Period(start, start + 60)
    target, ik = hashes.hide_target(pca_id, rnd), hashes.ticket_ik(ltc, cell, rnd_ticket)
    pseudonym_ik = hashes.pseudonym_ik(ik, key, slot, rnd_pseudonym)
    salt = hashes.hops_salt(rnd_ticket)
    hops = hashes.hide_hops(0, salt)
    shared = {"target": target, "start": cell.start, "end": cell.end}
    request = TicketRequest(aud=ltca_id, nonce=7, time=start, ltc=fingerprint(ltc), **shared)
    other = encode_key(vehicle.public_key)
    leaves = leaves_of(rnd, [other, key])
    values = {
        "ltca-key-id": key_id(ltca.public_key),
        "ltca-id": ltca_id,
        "pca-id": pca_id,
        "target-input": hashes.encode_fields("target", pca_id, rnd),
        "target": target,
        "ticket-ik": ik,
        "exchanged-ik": hashes.exchanged_ticket_ik(ik, cell, rnd_exchange),
        "hops-salt": salt,
        "hops": hops,
        "exchanged-hops": hashes.hide_hops(1, hashes.hops_salt(rnd_exchange)),
        "pseudonym-key": key,
        "proof": pseudonym.sign(hashes.proof_input(ik, key)),
        "pseudonym-ik": pseudonym_ik,
        "serial": serial_of(pseudonym_ik),
        "bound-salt-1": hashes.bound_salt(rnd, 1),
        "bound-leaves": leaves,
        "bound-target": (bound := hashes.bound_target(pca_id, leaves)),
        "roaming-target": hashes.bound_target(ltca_id, leaves_of(rnd_exchange, [bound])),
        "ticket-request": jws.sign(request, vehicle),
        "ticket": jws.sign(Ticket(iss=ltca_id, ik=ik, hops=hops, policy=Policy(), **shared), ltca),
    }
    return {name: v.hex() if isinstance(v, bytes) else v for name, v in values.items()}
