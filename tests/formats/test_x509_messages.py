import base64

import pytest
from hypothesis import given
from hypothesis import strategies as st
from jwcrypto import jwk
from jwcrypto.jws import JWS

from tests.its.pki import Pki as ItsPki
from tests.its.pki import refused
from tests.x509.pki import FORMAT, NOW, Pki, damaged, outcome, seeded
from vpki.encoding.pem import to_pem
from vpki.errors import Code
from vpki.formats.base import Message
from vpki.formats.registry import FORMATS, format_of, read_evidence, read_message, read_pseudonym
from vpki.formats.x509 import MESSAGE_TYPE
from vpki.keys import jws
from vpki.limits import MAX_MESSAGE_BYTES

PKI = Pki()
PSEUDONYM, KEY = PKI.pseudonym()
X5C = [base64.b64encode(PSEUDONYM.encoded).decode()]
PAYLOAD = b"\x00\xff braking"


def sample(pki):
    pseudonym, key = pki.pseudonym()
    return pseudonym, FORMATS[pseudonym.format].sign_message(pseudonym, key, PAYLOAD, NOW + 0.25)


SAMPLES = {"x509": sample(PKI), "ieee1609dot2": sample(ItsPki())}


def pasted(raw):
    texts = [raw.hex(" "), base64.encodebytes(raw).decode(), to_pem("DATA", raw).decode()]
    if raw.isascii():
        texts.append(f" {raw[:70].decode()}\r\n{raw[70:].decode()}\r\n")
    return [raw, *(text.encode(e) for text in texts for e in ("utf-8", "utf-8-sig", "utf-16"))]


def with_headers(headers):
    return jws.sign_bytes(PAYLOAD, MESSAGE_TYPE, KEY, headers).encode()


def test_another_jose_library_verifies_a_message():
    token = JWS()
    encoded = FORMAT.sign_message(PSEUDONYM, KEY, PAYLOAD, NOW + 0.25)
    token.deserialize(encoded.decode(), jwk.JWK.from_pyca(KEY.public_key))
    assert token.payload == PAYLOAD
    header = {"alg": "ES256", "typ": "secmace-message+jws", "time": NOW + 0.25, "x5c": X5C}
    assert token.jose_header == header


@pytest.mark.parametrize("payload", [b"", PAYLOAD, bytes(40_000)], ids=len)
def test_a_message_reads_back(payload):
    encoded = FORMAT.sign_message(PSEUDONYM, KEY, payload, NOW)
    assert FORMAT.read_message(encoded) == Message(payload, NOW, PSEUDONYM)


def test_a_message_by_reference_needs_that_very_pseudonym():
    encoded = FORMAT.sign_message(PSEUDONYM, KEY, PAYLOAD, NOW, attach=False)
    known = {FORMAT.reference(PSEUDONYM): PSEUDONYM}
    assert read_message(encoded, known.get) == Message(PAYLOAD, NOW, PSEUDONYM)
    for lookup in (None, {}.get, lambda _: PKI.pseudonym()[0]):
        with refused(Code.UNTRUSTED, "is unknown"):
            read_message(encoded, lookup)


def test_a_message_under_another_key_is_refused():
    with refused(Code.BAD_SIGNATURE):
        FORMAT.read_message(FORMAT.sign_message(PSEUDONYM, PKI.key, PAYLOAD, NOW))


def test_what_a_message_cannot_carry_is_refused():
    with refused(Code.UNSUPPORTED, "PSID"):
        FORMAT.sign_message(PSEUDONYM, KEY, PAYLOAD, NOW, psid=0)
    with refused(Code.TOO_LARGE):
        FORMAT.sign_message(PSEUDONYM, KEY, bytes(MAX_MESSAGE_BYTES), NOW)


def test_a_time_in_milliseconds_is_named():
    with refused(Code.MALFORMED, "not in milliseconds"):
        FORMAT.read_message(with_headers({"x5c": X5C, "time": NOW * 1000}))


@pytest.mark.parametrize("time", [None, True, "1800000000", -1, 1e300, 2**62])
def test_a_message_needs_a_real_time(time):
    with refused(Code.MALFORMED):
        FORMAT.read_message(with_headers({"x5c": X5C, "time": time}))


@pytest.mark.parametrize(
    "headers", [{}, {"x5c": []}, {"x5c": X5C[0]}, {"x5c": [7]}, {"x5c": ["é"]}, {"x5t#S256": {}}]
)
def test_a_message_needs_a_readable_signer(headers):
    with refused(Code.MALFORMED):
        FORMAT.read_message(with_headers({"time": NOW, **headers}))


@pytest.mark.parametrize("name", FORMATS)
def test_either_format_reads_in_any_pasted_form(name):
    pseudonym, encoded = SAMPLES[name]
    message = FORMATS[name].read_message(encoded)
    assert format_of(pseudonym.encoded) is format_of(encoded) is FORMATS[name]
    for data in pasted(pseudonym.encoded):
        assert read_pseudonym(data) == pseudonym
        assert read_evidence(data) == (pseudonym, None)
    for data in pasted(encoded):
        assert read_message(data) == message
        assert read_evidence(data) == (pseudonym, message)


@pytest.mark.parametrize("name", FORMATS)
def test_the_wrong_kind_of_input_is_named(name):
    pseudonym, encoded = SAMPLES[name]
    with refused(Code.MALFORMED, "not a pseudonym"):
        read_pseudonym(encoded)
    with refused(Code.MALFORMED, "not a message"):
        read_message(pseudonym.encoded)


def test_input_of_neither_format_is_named():
    with refused(Code.MALFORMED, "empty"):
        read_evidence(b"\r\n")
    with refused(Code.MALFORMED, "neither"):
        read_evidence(b"%PDF-1.7")


@pytest.mark.filterwarnings("ignore")  # the library warns of some of the damage
@seeded
@given(st.one_of([damaged(raw) for p, message in SAMPLES.values() for raw in (p.encoded, message)]))
def test_damage_never_changes_what_a_message_says(data):
    _, message = outcome(read_evidence, data) or (None, None)
    assert message is None or (message.payload, message.time) == (PAYLOAD, NOW + 0.25)
