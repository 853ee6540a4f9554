"""What OpenSSL verifies is accepted."""

import base64
import subprocess

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature

from tests.revocation.probes import refused
from tests.support.programs import require_program
from vpki.encoding import der
from vpki.encoding.pem import to_pem
from vpki.keys import SoftwareKey, encode_key
from vpki.x509.csr import read_csr, read_csr_field

KEY = SoftwareKey.generate()
SPKI, VERSION, NO_ATTRIBUTES = encode_key(KEY.public_key), der.unsigned(b""), b"\xa0\0"
WITH_NULL = der.sequence(der.ECDSA_WITH_SHA256[2:], b"\5\0")
EXTENSION_REQUEST = bytes.fromhex("06092a864886f70d01090e")


def name(text=b"car", tag=0x0C, kind=3):
    attribute = der.sequence(b"\6\3\x55\4%c" % kind, der.element(tag, text))
    return der.sequence(der.element(0x31, attribute))


def request(*parts, algorithm=der.ECDSA_WITH_SHA256, sign=KEY.sign, wrap=der.sequence):
    signed = wrap(b"".join(parts or (VERSION, name(), SPKI, NO_ATTRIBUTES)))
    return der.sequence(signed, algorithm, der.element(der.BIT_STRING, b"\0" + sign(signed)))


def extensions(*items):
    values = der.element(0x31, der.sequence(*items))
    return der.explicit(0, der.sequence(EXTENSION_REQUEST, values))


SPELT_OUT = der.sequence(b"\6\3\x55\x1d\x13", b"\1\1\0", der.octets(b"\x30\0"))
ODD = {
    "NULL after the algorithm, as from Mbed TLS 2": request(algorithm=WITH_NULL),
    "no attributes": request(VERSION, name(), SPKI),
    "an empty subject": request(VERSION, der.sequence(), SPKI, NO_ATTRIBUTES),
    "an underscore in a PrintableString": request(VERSION, name(b"a_b", 0x13), SPKI, NO_ATTRIBUTES),
    "a long country": request(VERSION, name(b"Sweden", 0x13, 6), SPKI, NO_ATTRIBUTES),
    "a default spelt out, twice": request(VERSION, name(), SPKI, extensions(SPELT_OUT, SPELT_OUT)),
    "a long length": request(wrap=lambda content: b"\x30\x82" + len(content).to_bytes(2) + content),
    "SHA-512": request(
        algorithm=bytes.fromhex("300a06082a8648ce3d040304"),
        sign=lambda data: KEY.private_key.sign(data, ec.ECDSA(hashes.SHA512())),
    ),
}


@pytest.mark.parametrize("oddity", ODD)
def test_only_the_key_and_its_signature_matter(oddity):
    pem = to_pem("CERTIFICATE REQUEST", ODD[oddity])
    command = [require_program("openssl"), "req", "-verify", "-noout"]
    judged = subprocess.run(command, input=pem, capture_output=True)
    assert b"verify OK" in judged.stdout + judged.stderr
    assert read_csr_field(pem.decode()) == KEY.public_key
    damaged = ODD[oddity][:-1] + bytes([ODD[oddity][-1] ^ 1])
    with refused("bad-signature"):
        read_csr_field(base64.b64encode(damaged).decode())


def test_a_root_reads_the_subject_of_such_a_request():
    assert read_csr(request(algorithm=WITH_NULL))[0].rfc4514_string() == "CN=car"
    with refused("malformed", "subject"):
        read_csr(request(VERSION, der.sequence(b"\5\0"), SPKI))


def test_a_raw_signature_is_named():
    def raw(data):
        return b"".join(number.to_bytes(32) for number in decode_dss_signature(KEY.sign(data)))

    with refused("bad-signature", "must be DER"):
        read_csr(request(sign=raw))
