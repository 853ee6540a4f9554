import base64
import ssl

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.its.pki import refused
from tests.x509.pki import Pki, damaged, openssl, outcome, seeded
from vpki.encoding.pem import read_all_der, read_binary, read_der, read_serial, to_pem
from vpki.errors import Code

PKI = Pki()
DER = PKI.issuer.certificate.der
PEM = ssl.DER_cert_to_PEM_cert(DER)
TEXTS = {
    "plain": PEM,
    "crlf": PEM.replace("\n", "\r\n"),
    "one line": PEM.replace("\n", " "),
    "indented": "".join(f"\t\u00a0 {line}" for line in PEM.splitlines(True)),
    "among text": f"0 s:CN = Malmö\n{PEM}---\nsent from my phone",
    "after a key": PKI.key.to_pem().decode() + PEM,
    "ended by NUL": PEM + "\0",
    "base64": base64.encodebytes(DER).decode(),
    "base64url": base64.urlsafe_b64encode(DER).decode().rstrip("="),
}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]


def read(data):
    return read_der(data, "the file", "X509 CERTIFICATE", "CERTIFICATE")


@pytest.mark.parametrize("form", TEXTS)
def test_saved_text_reads_as_the_clean_object(form):
    for encoding in ENCODINGS:
        data = TEXTS[form].encode(encoding)
        assert read(data) == read_binary(data) == DER, encoding


def test_der_reads_as_itself_even_with_a_line_end():
    assert read(DER) == read(DER + b"\r\n") == read_binary(DER) == DER


def test_pem_is_written_as_the_standard_library_writes_it():
    assert to_pem("CERTIFICATE", DER) == PEM.encode()


def test_a_bundle_gives_each_object_in_order():
    other = Pki().issuer.certificate.der
    joined = PEM.encode("utf-8-sig") + b"\xef\xbb\xbf" + to_pem("CERTIFICATE", other)
    for bundle in (joined, DER + other):
        assert read_all_der(bundle, "the file", "CERTIFICATE") == [DER, other]
        assert read(bundle) == DER


def test_binary_is_not_searched_for_pem():
    holder = b"\x30\x82" + len(PEM).to_bytes(2) + PEM.encode()
    assert read(holder) == holder
    for payload in (PEM.encode(), PEM.encode("utf-16-le"), PEM.encode("utf-16-be")):
        assert read_binary(b"\x03\x81\x00" + payload) == b"\x03\x81\x00" + payload


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b" \r\n", "the file is empty"),
        (to_pem("PRIVATE KEY", DER), "the file holds a PEM PRIVATE KEY, not X509 CERTIFICATE or"),
        (PEM[:200].encode(), "the file is cut short"),
        ((PEM + PEM[:200]).encode(), "the file is cut short"),
        (PEM.replace("MII", "M*I", 1).encode(), "of the file is not valid base64"),
        (DER[:-1], "the file starts as DER, but is cut short"),
        (b"hello there", "the file is not PEM, DER"),
    ],
    ids=["empty", "other kind", "cut", "second cut", "bad base64", "cut DER", "prose"],
)
def test_a_bad_file_is_refused_with_its_cause(data, cause):
    with refused(Code.MALFORMED, cause):
        read(data)


def test_hex_reads_however_it_is_laid_out():
    listed = ", ".join(f"0x{byte:02X}" for byte in DER)
    for text in (DER.hex(), DER.hex(":").upper(), DER.hex("\n", 16), f"0x{DER.hex()}\r\n", listed):
        for encoding in ENCODINGS:
            assert read_binary(text.encode(encoding)) == DER


@pytest.mark.parametrize(
    "text",
    ["a0b", "0A:0B", " 0a 0b\n", "0xA0B", "000a0b", "serial=0A0B", "Serial Number: 2571 (0xa0b)"],
)
def test_a_serial_reads_however_it_is_typed(text):
    assert read_serial(text) == read_serial("\u200e" + text) == b"\x0a\x0b"


@pytest.mark.parametrize("text", ["", "serial=", "0x", "-5", "1_0", "xyz", "٣", "ab" * 21])
def test_what_is_no_serial_is_refused(text):
    with refused(Code.MALFORMED, "serial number"):
        read_serial(text)


def test_what_openssl_prints_is_read(tmp_path):
    pseudonym, _ = PKI.pseudonym()
    PKI.save(tmp_path, one=pseudonym)
    assert read(openssl(tmp_path, "x509 -in one.pem -text").encode()) == pseudonym.encoded
    assert read_serial(openssl(tmp_path, "x509 -in one.pem -noout -serial")) == pseudonym.serial


@seeded
@given(st.one_of(damaged(DER), damaged(PEM.encode()), damaged(PEM.encode("utf-16"))), st.text())
def test_any_input_is_read_or_refused(data, text):
    assert outcome(read, data) != b""
    assert isinstance(outcome(read_binary, data), bytes | None)
    assert outcome(read_serial, text) != b""
