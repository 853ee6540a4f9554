"""The interface through which the protocols see IEEE 1609.2."""

from dataclasses import replace

import pytest

from tests.its.pki import FORMAT, IK, NOW, PCA_PERIOD, SLOT, Pki, alter, flip_s, refused
from vpki.errors import Code
from vpki.its.certificates import decode_certificate, encode_to_be_signed, sign_certificate
from vpki.its.crls import sign_crl
from vpki.its.messages import sign_data
from vpki.keys import encode_key
from vpki.limits import MAX_MESSAGE_BYTES
from vpki.period import Period
from vpki.revocation import Crl, CrlEntry


def test_a_pseudonym_reads_back_and_verifies(pki):
    pseudonym, key = pki.pseudonym()
    FORMAT.verify(pseudonym, pki.issuer)
    assert (pseudonym.key, pseudonym.period, pseudonym.ik) == (encode_key(key.public_key), SLOT, IK)
    assert pseudonym.issuer_reference == FORMAT.issuer_reference(pki.issuer)


def test_an_altered_pseudonym_or_another_pcas_is_refused(pki):
    encoded = pki.pseudonym()[0].encoded
    with refused(Code.BAD_SIGNATURE):
        FORMAT.verify(FORMAT.read(alter(encoded, encoded.index(IK))), pki.issuer)
    with refused(Code.UNTRUSTED, "not issued by"):
        FORMAT.verify(FORMAT.read(encoded), Pki().issuer)


@pytest.mark.parametrize("mark", ["name", "series", "order", "unit"])
def test_a_pca_cannot_mark_a_pseudonym(pki, mark):
    plain = decode_certificate(pki.pseudonym()[0].encoded)
    fields = {"key": plain.key, "validity": plain.validity, "permissions": plain.permissions}
    assert encode_to_be_signed(**fields) == plain.to_be_signed
    fields |= {
        "name": {"name": "7"},
        "series": {"crl_series": 7},
        "order": {"permissions": plain.permissions[::-1]},
        "unit": {"validity": plain.validity._replace(unit=3, units=1)},
    }[mark]
    marked = sign_certificate(encode_to_be_signed(**fields), decode_certificate(pki.pca), pki.key)
    with refused(Code.MALFORMED, "differs from the profile"):
        FORMAT.verify(FORMAT.read(marked), pki.issuer)


def test_a_flipped_pseudonym_keeps_its_ik_and_crl_identifiers(pki):
    pseudonym, _ = pki.pseudonym()
    flipped = FORMAT.read(flip_s(pseudonym.encoded))
    FORMAT.verify(flipped, pki.issuer)
    assert (flipped.ik, flipped.serial) == (pseudonym.ik, pseudonym.serial)
    identifiers = FORMAT.crl_identifiers(pseudonym)
    assert FORMAT.crl_identifiers(flipped) == identifiers
    assert {i[-8:] for i in identifiers} == {FORMAT.reference(p) for p in (pseudonym, flipped)}
    assert len(set(identifiers)) == 2


def test_no_pseudonym_outlives_its_pca(pki):
    assert pki.pseudonym(Period(PCA_PERIOD.end - 60, PCA_PERIOD.end))[0].period.length == 60
    with refused(Code.OUTLIVES_ISSUER):
        pki.pseudonym(Period(PCA_PERIOD.end - 59, PCA_PERIOD.end + 1))


def test_a_lifetime_that_cannot_be_written_is_not_rounded(pki):
    with refused(Code.POLICY, "lifetime of 65537 s"):
        pki.pseudonym(Period(NOW, NOW + 65_537))


def test_a_pca_without_a_1609_certificate_cannot_mint(pki):
    issuer = replace(pki.issuer, certificate=replace(pki.issuer.certificate, its_chain=()))
    with refused(Code.UNTRUSTED, "pca has no IEEE 1609.2 certificate"):
        FORMAT.minter(issuer, pki.key)


@pytest.mark.parametrize("container", [bytes, bytearray, memoryview])
def test_a_message_reads_back_under_the_first_psid(pki, container):
    pseudonym, key = pki.pseudonym()
    message = FORMAT.read_message(container(FORMAT.sign_message(pseudonym, key, b"brake", NOW)))
    assert (message.payload, message.time, message.psid) == (b"brake", NOW, 36)
    assert (message.pseudonym, type(message.payload)) == (pseudonym, bytes)


def test_a_digest_signer_is_looked_up(pki):
    pseudonym, key = pki.pseudonym()
    encoded = FORMAT.sign_message(pseudonym, key, b"", NOW, attach=False)
    known = {FORMAT.reference(pseudonym): pseudonym}
    assert FORMAT.read_message(encoded, known.get).pseudonym == pseudonym
    for lookup in (None, {}.get, lambda _: pki.pseudonym()[0]):
        with refused(Code.UNTRUSTED, "is unknown"):
            FORMAT.read_message(encoded, lookup)


def test_a_message_under_someone_elses_pseudonym_is_refused(pki):
    with refused(Code.BAD_SIGNATURE):
        FORMAT.read_message(FORMAT.sign_message(pki.pseudonym()[0], pki.pseudonym()[1], b"", NOW))


@pytest.mark.parametrize("psid", [137, 256, 0x4020])
def test_a_pseudonym_signs_only_under_its_applications(pki, psid):
    pseudonym, key = pki.pseudonym()
    with refused(Code.NOT_PERMITTED, f"not under {psid}"):
        FORMAT.sign_message(pseudonym, key, b"", NOW, psid=psid)
    with refused(Code.NOT_PERMITTED, f"not under {psid}"):
        FORMAT.read_message(sign_data(b"", psid, NOW, pseudonym.encoded, key))


def test_a_message_too_large_to_read_is_not_written(pki):
    with refused(Code.TOO_LARGE):
        FORMAT.sign_message(*pki.pseudonym(), bytes(MAX_MESSAGE_BYTES - 100), NOW)


@pytest.mark.parametrize("delta", [False, True])
@pytest.mark.parametrize("size", [0, 1, 5000])
def test_full_and_delta_crls_read_back_in_order(pki, delta, size):
    entries = [CrlEntry((size - n).to_bytes(10), expires=NOW + n) for n in range(size)]
    crl = Crl(2**32 - 1, NOW, NOW + 600, entries, delta)
    assert FORMAT.read_crl(FORMAT.build_crl(crl, pki.issuer, pki.key), pki.issuer) == crl


def test_only_the_pcas_own_crl_is_read(pki):
    with refused(Code.UNTRUSTED, "not from"):
        FORMAT.read_crl(Pki().crl(), pki.issuer)
    with refused(Code.BAD_SIGNATURE):
        FORMAT.read_crl(pki.crl([b"0123456789"]).replace(b"01234", b"43210"), pki.issuer)
    with refused(Code.MALFORMED, "PSID 256, not 36"):
        FORMAT.read_crl(FORMAT.sign_message(*pki.pseudonym(), b"", NOW), pki.issuer)


@pytest.mark.parametrize(
    ("crl", "code", "words"),
    [
        (Crl(2**32, NOW, NOW + 1, []), Code.POLICY, "32 bits"),
        (Crl(1, NOW, NOW, []), Code.POLICY, "next update"),
        (Crl(1, NOW, NOW + 1, [CrlEntry(bytes(16), expires=NOW)]), Code.MALFORMED, "10 bytes"),
        (Crl(1, NOW, NOW + 1, [CrlEntry(bytes(10))]), Code.POLICY, "from 2004"),
    ],
)
def test_a_crl_that_cannot_be_written_is_refused(pki, crl, code, words):
    with refused(code, words):
        sign_crl(crl, decode_certificate(pki.pca), pki.key)
