"""docs/protocol.md is true, and is enough to write a client from."""

import hashlib
import json
import os
import re

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding

from authority.api.openapi import describe
from tests.protocol import vectors
from tests.protocol.stranger import (
    H,
    authority_id,
    fields,
    from64,
    key_id,
    peek,
    sign,
    spki,
    to64,
    verify,
)
from tests.support.programs import CHECKOUT
from vpki import limits
from vpki.errors import Code
from vpki.transport import ClientIdentity
from vpki.x509.identity import Role

MANUAL = (CHECKOUT / "docs/protocol.md").read_text()
CURVE, ECDSA = ec.SECP256R1(), ec.ECDSA(SHA256())


def published_vectors():
    block = MANUAL.partition("## Test vectors")[2].split("```")[1]
    return {n: "".join(v.split()) for n, v in re.findall(r"^(\S+)((?: +\S+\n)+)", block, re.M)}


def test_the_product_gives_the_published_vectors():
    assert vectors.compute() == published_vectors()


def test_an_independent_computation_gives_the_published_vectors():
    given = published_vectors()
    root, ltca, pca, vehicle, own = (
        ec.derive_private_key(n, CURVE).public_key() for n in range(1, 6)
    )
    start, end, key = 1_900_000_200, 1_900_000_800, spki(own)
    ltca_id, pca_id = (
        authority_id(root, "ltca", key_id(ltca)),
        authority_id(root, "pca", key_id(pca)),
    )
    target, ik = H("target", pca_id, b"\1" * 32), H("ticket-ik", b"LTC", start, end, b"\2" * 32)
    pseudonym_ik = H("pseudonym-ik", ik, key, start, start + 60, b"\4" * 32)

    salts = [H("bound-salt", b"\1" * 32, i) for i in range(2)]
    leaves = H("bound-leaf", spki(vehicle), salts[0])[:16] + H("bound-leaf", key, salts[1])[:16]
    bound = H("bound-target", pca_id, leaves)
    outer = H("bound-leaf", bound, H("bound-salt", b"\3" * 32, 0))[:16]
    names = "bound-salt-1", "bound-leaves", "bound-target", "roaming-target"
    expected = [salts[1], leaves, bound, H("bound-target", ltca_id, outer)]
    assert [bytes.fromhex(given.pop(name)) for name in names] == expected

    own.verify(bytes.fromhex(given.pop("proof")), fields("proof", ik, key), ECDSA)
    shared = {"target": to64(target), "start": start, "end": end}
    assert verify(given.pop("ticket-request"), "ticket-request", vehicle) == shared | {
        "aud": ltca_id,
        "nonce": 7,
        "time": start,
        "ltc": to64(hashlib.sha256(b"LTC").digest()),
    }
    ticket = verify(given.pop("ticket"), "ticket", ltca)
    assert ticket.pop("policy")["kind"] == "P3"
    salt = H("hops-salt", b"\2" * 32)
    assert ticket == shared | {"iss": ltca_id, "ik": to64(ik), "hops": to64(H("hops", 0, salt))}
    assert given == {
        "ltca-key-id": key_id(ltca),
        "ltca-id": ltca_id,
        "pca-id": pca_id,
        "target-input": fields("target", pca_id, b"\1" * 32).hex(),
        "target": target.hex(),
        "ticket-ik": ik.hex(),
        "exchanged-ik": H("exchanged-ticket-ik", ik, start, end, b"\3" * 32).hex(),
        "hops-salt": salt.hex(),
        "hops": H("hops", 0, salt).hex(),
        "exchanged-hops": H("hops", 1, H("hops-salt", b"\3" * 32)).hex(),
        "pseudonym-key": key.hex(),
        "pseudonym-ik": pseudonym_ik.hex(),
        "serial": f"{int.from_bytes(pseudonym_ik[:16]) % 2**126 + 2**126:x}",
    }


def test_the_manual_has_every_code_limit_and_route():
    rows = re.findall(r"^\| (\d{3}) \| `([a-z-]+)` \|", MANUAL, re.M)
    assert {(int(status), code) for status, code in rows} == {(c.status, c.value) for c in Code}
    stated = MANUAL.partition("## Limits")[2].partition("\n## ")[0]
    for name, value in vars(limits).items():
        assert not name.startswith("MAX_") or f"| {value:,} " in stated, name
    for role in Role:
        for route, operations in describe(role)["paths"].items():
            assert "post" not in operations or route.partition("/{")[0] in MANUAL


def test_a_client_with_another_jose_library_enrols_and_roams(world):
    now, root = world.now, world.root.certificate

    def post(authority, path, body, identity=None):
        headers, url = {"Content-Type": "application/json"}, authority["url"] + path
        response = world.transport.request(
            "POST",
            url,
            issuers=None,
            body=json.dumps(body).encode(),
            headers=headers,
            identity=identity,
        )
        answer = json.loads(response.body)
        assert (response.status, answer.get("nonce")) == (200, 8), answer
        return answer

    signed = world.transport.request("GET", world.url("ra") + "/v1/directory", issuers=None).body
    directory = {}
    for token in peek(signed.decode())["entries"]:
        certificate = x509.load_der_x509_certificate(from64(peek(token)["keys"][0]["certificate"]))
        certificate.verify_directly_issued_by(root)
        _, role, name, first_key_id, _ = (attribute.value for attribute in certificate.subject)
        directory[name] = verify(token, "directory-entry", certificate.public_key()) | {
            "id": authority_id(root.public_key(), role, first_key_id),
            "certificate": certificate,
            "key": certificate.public_key(),
        }
    assert verify(signed.decode(), "directory", directory["ra"]["key"])["expires"] > now
    home, abroad, pca = (directory[name] for name in ("ltca-south", "ltca-north", "pca-north"))

    stamp, key = {"nonce": 7, "time": now}, ec.generate_private_key(CURVE)
    csr = x509.CertificateSigningRequestBuilder(x509.Name([])).sign(key, SHA256())
    body = {"token": world.register("south")[1], "csr": csr.public_bytes(Encoding.PEM).decode()}
    ltc = from64(post(home, "/v1/enrolments", stamp | body)["ltc"])

    rnds, period = [os.urandom(32), os.urandom(32)], {"start": now, "end": now + 600}
    claims = {"aud": home["id"], "ltc": to64(hashlib.sha256(ltc).digest()), **stamp, **period}
    claims["target"] = to64(H("target", abroad["id"], rnds[0]))
    body = {"jws": sign(claims, "ticket-request", key)}
    first = post(home, "/v1/tickets", body, ClientIdentity(ltc, key))
    home_ik = H("ticket-ik", ltc, now, now + 600, from64(first["rnd"]))
    assert verify(first["ticket"], "ticket", home["key"])["ik"] == to64(home_ik)

    wanted = [{"target": to64(H("target", pca["id"], rnds[1])), **period}]
    body = {"ticket": first["ticket"], "rnd": to64(rnds[0]), "tickets": wanted}
    body |= {"hops": 0, "hops_salt": to64(H("hops-salt", from64(first["rnd"])))}
    [second] = post(abroad, "/v1/exchanges", stamp | body)["tickets"]
    ik = H("exchanged-ticket-ik", home_ik, now, now + 600, from64(second["rnd"]))
    hops = H("hops", 1, H("hops-salt", from64(second["rnd"])))
    exchanged = verify(second["ticket"], "ticket", abroad["key"])
    assert (exchanged["ik"], exchanged["hops"]) == (to64(ik), to64(hops))

    keys = {spki(k.public_key()): k for k in (ec.generate_private_key(CURVE) for _ in range(10))}
    proven = [
        {"key": to64(public), "proof": to64(private.sign(fields("proof", ik, public), ECDSA))}
        for public, private in keys.items()
    ]
    body = {"ticket": second["ticket"], "rnd": to64(rnds[1]), "lifetime": 60, "keys": proven}
    issued = post(pca, "/v1/pseudonyms", stamp | period | body)["pseudonyms"]
    for start, public, one in zip(range(now, now + 600, 60), keys, issued, strict=True):
        pseudonym = x509.load_der_x509_certificate(from64(one["certificate"]))
        pseudonym.verify_directly_issued_by(pca["certificate"])
        expected = H("pseudonym-ik", ik, public, start, start + 60, from64(one["rnd"]))
        assert [attribute.value for attribute in pseudonym.subject] == [expected.hex()]
        assert pseudonym.not_valid_after_utc.timestamp() == start + 59
