"""What a new client gets wrong is named in the refusal."""

import base64
import json

import pytest
from cryptography.hazmat.primitives.asymmetric.utils import (
    decode_dss_signature,
    encode_dss_signature,
)
from jwt.utils import base64url_decode, base64url_encode

from vpki.encoding import wire
from vpki.keys import jws
from vpki.protocol.messages import TicketRequest
from vpki.transport import ClientIdentity


def refusal(world, authority, path, body, identity=None):
    answer = world.transport.request(
        "POST",
        world.url(authority) + path,
        issuers=None,
        body=body if isinstance(body, bytes) else json.dumps(body).encode(),
        headers={"Content-Type": "application/json"},
        identity=identity,
    )
    assert answer.status in (400, 403)
    return json.loads(answer.body)["detail"]


def test_mistakes_in_a_signed_request(world):
    vehicle = world.vehicle()
    cell = vehicle.cell(1)
    token = vehicle.signed(TicketRequest, target=bytes(32), start=cell.start, end=cell.end).jws
    head, payload, signature = token.split(".")
    claims, raw = json.loads(base64url_decode(payload)), base64url_decode(signature)
    as_der = encode_dss_signature(int.from_bytes(raw[:32]), int.from_bytes(raw[32:]))

    def resigned(**changes):
        changed = json.dumps(claims | changes).encode()
        return {"jws": jws.sign_bytes(changed, TicketRequest.typ(), vehicle.key)}

    padded = base64.urlsafe_b64encode(json.dumps(claims).encode().ljust(1000)).decode()
    for body, cause in (
        ({"jws": f"{head}.{payload}.{base64url_encode(as_der).decode()}"}, "and it is DER"),
        ({"jws": f"{head}.{padded}.{signature}"}, "padding"),
        ({"jws": f"{head}.{payload}.+/{signature[2:]}"}, "in place of + and /"),
        ({"jws": f"{head}.\n{payload}.{signature}"}, "line breaks"),
        ({"jws": json.dumps(claims)}, "compact form"),
        (claims, "must be signed"),
        (token.encode(), '{"jws": '),
        (resigned(time=world.now * 1000), "not in milliseconds"),
        (resigned(start=cell.start * 1000), "not in milliseconds"),
        (resigned(time=world.now + 0.5), "whole seconds"),
        (resigned(target="ab" * 32), "not hex"),
        (resigned(target=base64url_encode(b"\xff" * 32).decode()), "not base64url"),
    ):
        identity = ClientIdentity(vehicle.ltc, vehicle.key)
        assert cause in refusal(world, "ltca-north", "/v1/tickets", body, identity)


@pytest.mark.parametrize("cause", ["must be DER", "bare point"])
def test_mistakes_in_a_proven_key(world, monkeypatch, cause):
    class Held(Exception):
        pass

    def hold(_authority, _path, message, *_):
        raise Held(json.loads(wire.encode(message)))

    vehicle = world.vehicle()
    post = vehicle.post
    monkeypatch.setattr(
        vehicle, "post", lambda to, *a, **k: (hold if "pca" in to else post)(to, *a, **k)
    )
    with pytest.raises(Held) as held:
        vehicle.pseudonyms("pca-north")
    request = held.value.args[0]
    first = request["keys"][0]
    if cause == "bare point":
        first["key"] = base64.b64encode(base64.b64decode(first["key"])[-65:]).decode()
    else:
        r, s = decode_dss_signature(base64.b64decode(first["proof"]))
        first["proof"] = base64.b64encode(r.to_bytes(32) + s.to_bytes(32)).decode()
    assert cause in refusal(world, "pca-north", "/v1/pseudonyms", request)
