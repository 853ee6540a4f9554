"""Bad input gets a 4xx problem that names the cause, and changes nothing."""

import json
import re
from base64 import b64decode, b64encode
from contextlib import suppress
from urllib.parse import quote

import pytest
from django.db import transaction
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st
from jwt.algorithms import ECAlgorithm
from jwt.utils import base64url_decode, base64url_encode

from authority.admission import token_buckets
from authority.api.openapi import describe
from pca import proofs
from tests.issuance.checks import problem_in
from tests.issuance.hostile import good_routes
from tests.support.tables import tables
from vpki.limits import MAX_BODY_BYTES
from vpki.x509.identity import Role

STORED = ("ltca_", "pca_", "vehicles_", "ra_", "authority_revocation")
AUTHORITIES = {Role.LTCA: "ltca-north", Role.PCA: "pca-north", Role.RA: "ra"}
BODIES = [
    (b"", "malformed", "truncated"),
    (b"[]", "malformed", "Expected `object`"),
    (b"{}", "malformed", "missing required field"),
    (b'{"surprise": 1}', "malformed", "unknown field `surprise`"),
    (b'{"\\ud800": 1}', "malformed", "malformed"),
    (b'{"\xff\x00": 1}', "malformed", "malformed"),
    ("{}".encode("utf-16"), "malformed", "malformed"),
    (b"[" * 9 + b"]" * 9, "too-deep", "limit of 8"),
    (b'{"nonce":' * 1200, "too-deep", "limit of 8"),
]
NEVER_VALID = [None, True, 1.5, -1, 2**63, 10**400, [[]], {}, "\0" * 3, "\ud800", float("nan")]
fuzz = settings(deadline=None, database=None, suppress_health_check=list(HealthCheck))


@pytest.fixture
def routes(world):
    routes = good_routes(world)
    before = tables(*STORED)
    yield routes
    assert tables(*STORED) == before


def assert_refused(response, code=None, cause=""):
    problem = problem_in(response)
    assert 400 <= response.status < 500, problem
    assert code in (None, problem["code"]) and cause in problem["detail"], problem


def test_the_requests_that_these_tests_spoil_are_good_and_cover_every_route(world):
    routes = good_routes(world)
    assert [route.send_fields(route.fields).status for route in routes] == [200] * len(routes)
    assert {(world.authority(route.authority).role, route.path) for route in routes} == {
        (role, path)
        for role in Role
        for path, operations in describe(role)["paths"].items()
        if "post" in operations and not path.startswith("/v1/ocsp")
    }


def test_a_body_that_is_not_the_message(routes):
    for route in routes:
        for body, code, cause in BODIES:
            assert_refused(route.send(body), code, cause)
            assert_refused(route.send(route.body(body)), code, cause)
        assert_refused(route.send(b"[" * MAX_BODY_BYTES), "too-deep")
        assert_refused(route.send(b" " * (MAX_BODY_BYTES + 1)), "too-large", "1,048,576")


def test_a_field_that_is_missing_or_of_no_valid_value(routes):
    for route in routes:
        good = route.fields
        for name in good:
            for value in NEVER_VALID:
                assert_refused(route.send_fields({**good, name: value}))
            if name != "reason":
                rest = {key: value for key, value in good.items() if key != name}
                assert_refused(route.send_fields(rest), "malformed", f"`{name}`")


def test_a_wrong_method_or_media_type(routes):
    for route in routes:
        body = route.body(json.dumps(route.fields).encode())
        for method in ("GET", "PUT", "DELETE", "OPTIONS", "TRACE", "ANSWER"):
            assert_refused(response := route.send(body, method), "method-not-allowed")
            assert response.headers["allow"] == "POST"
        for media_type in ("", "text/plain", "multipart/form-data", "application/json-seq", "\xff"):
            response = route.send(body, headers={"Content-Type": media_type})
            assert_refused(response, "wrong-media-type", "application/json")


@pytest.mark.parametrize(
    "parameters",
    ["charset*=nothing''%41", "charset=\0", "a*=hex''41", "a*0=1; a*=2", "charset=idna", '"'],
)
def test_the_parameters_of_a_media_type_are_passed_over(routes, parameters):
    response = routes[0].send(b"{}", headers={"Content-Type": f"application/json; {parameters}"})
    assert_refused(response, "malformed", "missing required field")


def test_a_jws_that_is_not_es256_of_the_right_kind(routes):
    for route in routes:
        good = route.fields
        token = json.loads(route.body(json.dumps(good).encode())).get("jws") or good.get("ticket")
        if token is None:
            continue
        header, payload, signature = token.split(".")
        own = json.loads(base64url_decode(header))
        headers = [own | {"alg": alg} for alg in ("none", "HS256", "ES384", None, [])]
        headers += [own | {"typ": typ} for typ in ("JWT", "\ud800", None, {})]
        headers += [own | {"kid": kid} for kid in ("\0", "\ud800", 1, [])]
        headers += [own | {"crit": ["exp"]}, own | {"crit": 1}, own | {"b64": False}, [], 1]
        texts = [*map(json.dumps, headers), "[" * 5000, "9" * 5000]
        bad = [
            f"{base64url_encode(text.encode()).decode()}.{payload}.{signature}" for text in texts
        ]
        bad += ["", "..", f"{header}.{payload}.", f"{header}.{payload}", f"{token}.", f"{token}é"]
        bad += [f"{header}.{payload}.{'A' * 86}", token + "A" * 300_000]
        for text in bad:
            fields = {"jws": text, **route.beside_jws} if route.signer else {**good, "ticket": text}
            assert_refused(route.send(json.dumps(fields).encode()))


def test_a_key_that_is_not_a_p256_point(routes):
    route = next(route for route in routes if route.path == "/v1/pseudonyms")
    good = route.fields
    key = b64decode(good["keys"][0]["key"])
    for bad in (b"", key[:-1], key + b"\0", key[:27] + bytes(64), key[:-1] + bytes([key[-1] ^ 1])):
        good["keys"][0]["key"] = b64encode(bad).decode()
        assert_refused(route.send_fields(good), "malformed", "keys[0]")


def test_limits_are_refused_before_any_cryptography(routes, monkeypatch):
    exchange, pseudonyms = routes[1:3]
    for owner, name in ((ECAlgorithm, "verify"), (proofs, "decode_key")):
        monkeypatch.setattr(owner, name, lambda *_: 1 / 0)
    assert pseudonyms.send_fields(pseudonyms.fields).status == 500
    for route, name, limit in ((pseudonyms, "keys", 2000), (exchange, "tickets", 1500)):
        good = route.fields
        response = route.send_fields({**good, name: good[name][:1] * (limit + 1)})
        assert_refused(response, "too-many", f"limit of {limit} {name}")
        assert_refused(route.send_fields({**good, "ticket": "A" * MAX_BODY_BYTES}), "too-large")
        assert_refused(route.send_fields({**good, name: [[[[[[[[[]]]]]]]]]}), "too-deep")
        header = base64url_encode(b'{"alg":"ES256","x":[[[[[[[[]]]]]]]]}').decode()
        assert_refused(route.send_fields({**good, "ticket": f"{header}.e30.AA"}), "too-deep")


def damage(data, original):
    at = data.draw(st.integers(0, len(original)))
    cut = data.draw(st.sampled_from([0, 1, 1, 1, 8, 10_000]))
    return original[:at] + data.draw(st.binary(max_size=3)) + original[at + cut :]


def spoil(data, value):
    """Another value, mostly near enough to get past the parser."""
    if isinstance(value, dict | list):
        key = data.draw(
            st.sampled_from(list(value if isinstance(value, dict) else range(len(value))))
        )
        value[key] = spoil(data, value[key])
        return value
    if isinstance(value, int):
        edges = st.sampled_from([0, 1, 2**31, 253_402_300_799, 2**53 - 2])
        return data.draw(edges | st.integers(-700, 700).map(value.__add__) | st.integers())
    if value.startswith("-----"):
        value = "".join(value.splitlines()[1:-1])
    if value.count(".") == 2:
        parts, at = value.split("."), data.draw(st.integers(0, 2))
        parts[at] = base64url_encode(damage(data, base64url_decode(parts[at]))).decode()
        return ".".join(parts)
    with suppress(ValueError):
        return b64encode(damage(data, b64decode(value, validate=True))).decode()
    return data.draw(st.text(st.characters(exclude_categories=())))


def test_no_damage_to_a_request_fails_the_server(routes):
    before = tables(*STORED)

    @seed(1)
    @settings(fuzz, max_examples=600)
    @given(st.integers(0, len(routes) - 1), st.data())
    def check(position, data):
        route = routes[position]
        token_buckets._memory._values.clear()
        with transaction.atomic():
            response = route.send_fields(spoil(data, route.fields))
            if response.status != 200:
                assert_refused(response)
                assert tables(*STORED) == before
            transaction.set_rollback(True)

    check()


def test_no_path_or_header_fails_the_server(world):
    places = [
        (name, path) for role, name in AUTHORITIES.items() for path in describe(role)["paths"]
    ]
    names = ["If-None-Match", "If-Match", "If-Modified-Since", "Authorization", "Accept", "Cookie"]
    names += ["Content-Type", "Content-Length", "Host", "Client-Cert", "Secmace-Tour"]
    latin = st.text(st.characters(max_codepoint=255), max_size=20)

    @seed(1)
    @settings(fuzz, max_examples=400)
    @given(
        st.sampled_from(places),
        st.sampled_from(["GET", "POST"]),
        st.binary(max_size=12),
        st.dictionaries(st.sampled_from(names), latin, max_size=3),
    )
    def check(place, method, junk, headers):
        url = world.url(place[0]) + re.sub(r"{\w+}", quote(junk), place[1]) + f"?{quote(junk)}"
        response = world.transport.request(method, url, issuers=None, body=junk, headers=headers)
        if response.status not in (200, 304):
            assert_refused(response)

    check()
