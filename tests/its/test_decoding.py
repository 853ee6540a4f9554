"""Outside bytes."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.its.hostile import PKI, PSEUDONYM, SAMPLES, check
from tests.its.pki import FORMAT, NOW, alter, refused
from vpki.errors import Code, Refusal
from vpki.its import oer
from vpki.its.certificates import MAX_CERTIFICATE_BYTES
from vpki.its.crls import decode_crl_contents, decode_crl_envelope
from vpki.its.describe import describe
from vpki.its.times import Validity
from vpki.keys import encode_key
from vpki.limits import MAX_MESSAGE_BYTES
from vpki.period import DAY, Period

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)


@pytest.mark.parametrize("name", SAMPLES)
def test_every_truncation_is_refused(name):
    for size in range(1, len(SAMPLES[name])):
        with refused(Code.MALFORMED, "truncated"):
            describe(SAMPLES[name][:size])


@pytest.mark.parametrize("name", SAMPLES)
def test_trailing_bytes_are_refused(name):
    with refused(Code.MALFORMED, "2 trailing bytes"):
        describe(SAMPLES[name] + b"\0\0")


@pytest.mark.parametrize(
    ("read", "encoded"),
    [
        (FORMAT.read, SAMPLES["pseudonym"]),
        (FORMAT.read_message, SAMPLES["message"]),
        (lambda encoded: FORMAT.read_crl(encoded, PKI.issuer), SAMPLES["crl"]),
        (decode_crl_contents, decode_crl_envelope(SAMPLES["crl"]).payload),
    ],
    ids=["pseudonym", "message", "CRL", "CRL's content"],
)
def test_each_reader_takes_exactly_its_bytes(read, encoded):
    for wrong, words in (
        (b"", "truncated"),
        (encoded[:-1], "truncated"),
        (encoded * 2, "trailing"),
    ):
        with refused(Code.MALFORMED, words):
            read(wrong)


def test_oversized_input_is_refused_unread():
    with refused(Code.TOO_LARGE):
        FORMAT.read(bytes(MAX_CERTIFICATE_BYTES + 1))
    with refused(Code.TOO_LARGE):
        FORMAT.read_message(bytes(MAX_MESSAGE_BYTES + 1))


def test_a_count_is_not_believed():
    huge = oer.unsigned(2**64 - 1)
    with refused(Code.TOO_MANY):
        FORMAT.read(PSEUDONYM.encoded.replace(b"\x01\x04\x80\x01\x24", huge + b"\x80\x01\x24"))
    contents = decode_crl_envelope(PKI.crl()).payload
    with refused(Code.MALFORMED, "truncated"):
        decode_crl_contents(contents[:-2] + huge)


def test_a_message_carries_no_more_certificates_than_a_chain_has():
    one, nine = (oer.items([PSEUDONYM.encoded] * count) for count in (1, 9))
    with refused(Code.TOO_MANY, "at most 8"):
        describe(SAMPLES["message"].replace(one, nine))


def test_nested_data_is_not_followed():
    with refused(Code.UNSUPPORTED, "nested"):
        FORMAT.read_message(b"\x03\x81\x00\x40" * 10_000)


@pytest.mark.parametrize("spelling", [b"\x81\x01\x24", b"\x02\x00\x24"])
def test_a_second_spelling_of_a_number_is_refused(spelling):
    with refused(Code.MALFORMED, "not canonical"):
        FORMAT.read(PSEUDONYM.encoded.replace(b"\x80\x01\x24", b"\x80" + spelling))


def test_no_flipped_bit_gives_a_pseudonym_that_escapes_its_crl():
    accepted = []
    for position in range(len(PSEUDONYM.encoded)):
        for bit in range(8):
            with suppress(Refusal):
                pseudonym = FORMAT.read(alter(PSEUDONYM.encoded, position, 1 << bit))
                FORMAT.verify(pseudonym, PKI.issuer)
                accepted.append(pseudonym)
    assert accepted == [PSEUDONYM]  # `r` written as a compressed point


@st.composite
def damaged_samples(draw):
    data = SAMPLES[draw(st.sampled_from(sorted(SAMPLES)))]
    for _ in range(draw(st.integers(1, 3))):
        start, size = draw(st.integers(0, len(data))), draw(st.integers(0, 2))
        data = data[:start] + draw(st.binary(min_size=size, max_size=2)) + data[start + size :]
    return data


@settings(seeded, max_examples=600)
@given(damaged_samples() | st.binary())
def test_any_bytes_are_refused_or_were_signed(data):
    check(data)


@seeded
@given(st.integers(-(2**63), 2**63 - 1), st.binary(max_size=40), st.integers(0, 2000))
def test_oer_values_read_back(number, data, repeats):
    encoded = oer.signed(number) + oer.unsigned(abs(number)) + oer.octets(data * repeats)
    reader = oer.Reader(encoded, "value", len(encoded))
    assert (reader.signed(), reader.unsigned()) == (number, abs(number))
    assert reader.octets() == data * repeats
    reader.finish()


@seeded
@given(
    st.integers(NOW, NOW + 900 * DAY), st.integers(1, 65_535), st.binary(min_size=32, max_size=32)
)
def test_any_pseudonym_reads_back(start, lifetime, ik):
    key, period = encode_key(PKI.new_key().public_key), Period(start, start + lifetime)
    pseudonym = FORMAT.read(PKI.mint(key, period, ik))
    FORMAT.verify(pseudonym, PKI.issuer)
    assert (pseudonym.key, pseudonym.period, pseudonym.ik) == (key, period, ik)


@seeded
@given(st.integers(1, 100 * 365 * DAY))
def test_an_authoritys_validity_is_cut_by_less_than_sixty_hours(length):
    period = Validity.within(Period(NOW, NOW + length)).period
    assert period.start == NOW
    assert 0 <= length - period.length < 60 * 3600
