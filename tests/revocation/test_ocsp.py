import base64
import hashlib
import itertools
import os
from urllib.parse import quote

import pytest
from cryptography.x509 import ocsp as library

from authority.revocation import ocsp_answers
from authority.storage import cache
from tests.revocation.probes import both_formats, secmace, signed_under, states
from vpki import ocsp
from vpki.protocol.messages import StatusPass
from vpki.x509.identity import Role

State = library.OCSPCertStatus


def issuer(world, name="pca-north"):
    return world.authority(name).entry.certificates[0].x509


def http(world, path, body=None, name="pca-north", **headers):
    method, url = "GET" if body is None else "POST", world.url(name) + path
    return world.transport.request(method, url, issuers=None, body=body or b"", headers=headers)


def answer(world, path="/v1/ocsp", body=None, name="pca-north"):
    response = http(world, path, body, name)
    assert (response.status, response.headers["content-type"]) == (200, "application/ocsp-response")
    return library.load_der_ocsp_response(response.body)


@pytest.fixture
def pseudonyms(world):
    return world.vehicle().pseudonyms("pca-north")


def test_get_takes_base64_however_it_is_escaped(world, pseudonyms):
    for number in itertools.count():
        nonce = b"\xff" * 5 + b"\xfb\xef\xbe" * 3 + bytes(number)
        request = ocsp.build_request([pseudonyms[0].serial], issuer(world), nonce)
        text = base64.b64encode(request).decode()
        if "+" in text and "//" in text and text.endswith("="):
            break
        assert number < 50
    escaped = quote(text, safe="")
    for path in (text, escaped, f"/{text}", f"/{escaped}", f"%2F{escaped}", text.rstrip("=")):
        response = answer(world, f"/v1/ocsp/{path}")
        assert response.certificate_status is State.GOOD
        assert response.extensions[0].value.nonce == nonce


@both_formats
@pytest.mark.parametrize("hash_name", ["sha1", "sha256"])
def test_a_batch_is_answered_in_order_and_in_kind(world, domain, hash_name):
    pca = f"pca-{domain}"
    good, bad = (world.vehicle(domain).pseudonyms(pca) for _ in range(2))
    world.run_case(bad[0].encoded)
    serials = [p.serial for p in good + bad] + [b"\x40" + os.urandom(15) for _ in range(1980)]
    request = ocsp.build_request(serials, issuer(world, pca), hash_name=hash_name)
    singles = list(answer(world, body=request, name=pca).responses)
    assert [s.serial_number for s in singles] == [int.from_bytes(serial) for serial in serials]
    assert {s.hash_algorithm.name for s in singles} == {hash_name}
    expected = [State.GOOD] * 10 + [State.REVOKED] * 10 + [State.UNKNOWN] * 1980
    assert [s.certificate_status for s in singles] == expected


def test_a_serial_is_good_only_at_the_authority_that_issued_it(world, pseudonyms):
    for name in ("pca-south", "ltca-north"):
        request = ocsp.build_request([pseudonyms[0].serial], issuer(world, name))
        assert answer(world, body=request, name=name).certificate_status is State.UNKNOWN
        assert answer(world, body=request).response_status.name == "UNAUTHORIZED"


def test_a_hash_that_is_not_supported_gets_an_ocsp_answer(world, pseudonyms):
    sha256, sha384 = (bytes.fromhex(f"6086480165030402{last}") for last in ("01", "02"))
    request = ocsp.build_request([pseudonyms[0].serial], issuer(world)).replace(sha256, sha384)
    assert answer(world, body=request).response_status.name == "UNAUTHORIZED"


def test_garbage_gets_malformed_request(world, pseudonyms):
    request = ocsp.build_request([pseudonyms[0].serial], issuer(world))
    for body in (b"", b"hello", request[:-1], request + b"\0", hashlib.sha512().digest()):
        assert answer(world, body=body).response_status.name == "MALFORMED_REQUEST"
    for path in ("", "/", "/!!!", "/%00", "/%ff%fe", "/aGVsbG8="):
        assert answer(world, f"/v1/ocsp{path}").response_status.name == "MALFORMED_REQUEST"


def test_workers_keep_answers_in_redis_yet_a_revocation_shows_at_once(
    world, pseudonyms, redis_server, settings, monkeypatch
):
    settings.REDIS_URL = redis_server.url
    monkeypatch.setattr(cache, "_TIMEOUT", 30)
    monkeypatch.setattr(cache, "_resting_until", 0.0)
    request = ocsp.build_request([pseudonyms[0].serial], issuer(world))
    first = answer(world, body=request)
    world.wait(5)
    assert answer(world, body=request).signature == first.signature
    world.run_tasks("refresh_ocsp")
    world.wait(5)
    assert answer(world, body=request).this_update_utc.timestamp() == world.now - 5

    world.run_case(pseudonyms[0].encoded)
    assert answer(world, body=request).certificate_status is State.REVOKED
    world.run_tasks("refresh_ocsp")
    with monkeypatch.context() as patch:
        patch.delattr(ocsp_answers.ocsp, "build_response")
        assert states(world, pseudonyms[5:6]) == {"revoked"}
    redis_server.stop()
    assert answer(world, body=request).certificate_status is State.REVOKED


def test_a_pca_can_give_status_only_under_a_current_pseudonym_of_a_pca_it_trusts(world):
    world.add_authority("pca-other", Role.PCA, "north")
    world.trust_each_other("pca-other", "ltca-north")
    held = {}
    for pca, domain in (("pca-north", "north"), ("pca-south", "south"), ("pca-other", "north")):
        vehicle = world.vehicle(domain)
        held[pca] = vehicle, vehicle.pseudonyms(pca)
    request = ocsp.build_request([held["pca-north"][1][0].serial], issuer(world))

    def statuses(pca=None, slot=0, to="pca-north"):
        headers = {}
        if pca:
            token = signed_under(world, held[pca][0], held[pca][1][slot], StatusPass, to)
            headers["Authorization"] = f"Pseudonym {token}"
        asked = ("/v1/crl", None), ("/v1/crl/delta", None), ("/v1/ocsp", request)
        return {http(world, path, body, **headers).status for path, body in asked}

    assert statuses() == {200}
    for pca in ("pca-north", "pca-south"):
        secmace("status_access", "pseudonyms", "--pca", pca)
    assert statuses() == {401}
    assert statuses("pca-north") == statuses("pca-south") == {200}
    assert statuses("pca-other") == statuses("pca-north", slot=2) == {403}
    assert statuses("pca-north", to="pca-south") == {403}
    for pca in ("pca-north", "pca-south"):
        world.run_case(held[pca][1][0].encoded, "revoke-pseudonyms")
    world.run_tasks("publish_crls")
    world.wait(10)
    assert statuses("pca-north") == statuses("pca-south") == {403}
    secmace("status_access", "anyone", "--pca", "pca-north")
    assert statuses() == {200}
