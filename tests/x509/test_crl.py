from dataclasses import replace

import pytest
from asn1crypto.crl import CRLReason
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from hypothesis import given

from tests.its.pki import refused
from tests.x509.pki import (
    CRL_URL,
    FORMAT,
    NOW,
    YEAR_2050,
    Pki,
    damaged,
    each_bit_flipped,
    openssl,
    outcome,
    seeded,
)
from vpki.encoding import der
from vpki.encoding.pem import to_pem
from vpki.errors import Code
from vpki.period import to_datetime
from vpki.revocation import Crl, CrlEntry
from vpki.x509.crl import build_crl, read_crl

PKI = Pki()
ENTRIES = [
    CrlEntry(b"\x7f", NOW),
    CrlEntry(b"\x80", YEAR_2050 - 1),
    CrlEntry(b"\x7f" + bytes(19), YEAR_2050),
    *(CrlEntry(b"\xff" * 16 + bytes([r]), NOW - r, reason=r) for r in range(11) if r != 7),
]
FULL = Crl(7, NOW, NOW + 600, ENTRIES)
SHORT = Crl(7, NOW, NOW + 600, ENTRIES[-1:])
CRLS = {
    "full": FULL,
    "empty": replace(FULL, entries=[]),
    "delta": replace(FULL, number=2**70, delta=True, base=0),
    "past 2049": replace(FULL, this_update=YEAR_2050 - 1, next_update=YEAR_2050),
    "past 64 KiB": replace(FULL, entries=ENTRIES * 200),
}


def encode(crl):
    return FORMAT.build_crl(crl, PKI.issuer, PKI.key)


def read(encoded):
    return FORMAT.read_crl(encoded, PKI.issuer)


def library_entry(entry):
    revoked = x509.RevokedCertificateBuilder(
        int.from_bytes(entry.identifier), to_datetime(entry.revoked_at)
    )
    if entry.reason:
        flag = x509.ReasonFlags[CRLReason(entry.reason).native]
        revoked = revoked.add_extension(x509.CRLReason(flag), False)
    return revoked.build()


def builder(crl):
    started = (
        x509.CertificateRevocationListBuilder(
            revoked_certificates=[library_entry(entry) for entry in crl.entries]
        )
        .issuer_name(PKI.certificate.subject)
        .last_update(to_datetime(crl.this_update))
        .next_update(to_datetime(crl.next_update))
        .add_extension(PKI.authority_key, False)
        .add_extension(x509.CRLNumber(crl.number), False)
    )
    if crl.delta:
        return started.add_extension(x509.DeltaCRLIndicator(crl.base), True)
    location = [x509.UniformResourceIdentifier(CRL_URL + "/delta")]
    return started.add_extension(
        x509.FreshestCRL([x509.DistributionPoint(location, None, None, None)]), False
    )


@pytest.mark.parametrize("name", CRLS)
def test_a_crl_has_the_librarys_bytes_and_reads_back(name):
    crl = CRLS[name]
    encoded = encode(crl)
    parsed = x509.load_der_x509_crl(encoded)
    assert parsed.tbs_certlist_bytes == PKI.sign(builder(crl)).tbs_certlist_bytes
    assert parsed.is_signature_valid(PKI.key.public_key)
    assert read(encoded) == crl


def test_without_a_url_no_delta_is_announced():
    parsed = x509.load_der_x509_crl(build_crl(FULL, PKI.certificate, PKI.key))
    assert [type(e.value) for e in parsed.extensions] == [type(PKI.authority_key), x509.CRLNumber]


def test_openssl_agrees_with_a_full_crl_and_its_delta(tmp_path):
    good, early, late = (PKI.pseudonym()[0] for _ in range(3))
    PKI.save(tmp_path, good=good, early=early, late=late)
    full = Crl(7, NOW, NOW + 600, [CrlEntry(*FORMAT.crl_identifiers(early), NOW, reason=9)])
    delta = Crl(8, NOW, NOW + 600, [CrlEntry(late.serial, NOW)], delta=True, base=7)
    for name, crl in (("full", full), ("delta", delta)):
        (tmp_path / f"{name}.crl").write_bytes(to_pem("X509 CRL", encode(crl)))
    alone = f"verify -crl_check -attime {NOW + 1} -CAfile pca.pem -CRLfile full.crl"
    both = f"{alone} -CRLfile delta.crl -use_deltas -extended_crl"
    for command, revoked in ((alone, ["early"]), (both, ["early", "late"])):
        for name in ("good", "early", "late"):
            output = openssl(tmp_path, f"{command} {name}.pem", succeeds=name not in revoked)
            assert ("certificate revoked" in output) == (name in revoked)


def test_only_the_issuers_crl_is_read():
    with refused(Code.UNTRUSTED, "not issued by"):
        read_crl(encode(FULL), Pki("other").certificate)
    with refused(Code.BAD_SIGNATURE):
        read_crl(encode(FULL), Pki().certificate)


def test_a_crl_of_narrower_scope_is_not_taken_for_the_whole():
    only_authorities = x509.IssuingDistributionPoint(None, None, False, True, None, False, False)
    crl = PKI.sign(builder(FULL).add_extension(only_authorities, True))
    with refused(Code.UNSUPPORTED, r"2\.5\.29\.28"):
        read(crl.public_bytes(Encoding.DER))


def test_a_crl_that_rfc_5280_forbids_is_not_written():
    with refused(Code.MALFORMED, "base"):
        encode(replace(FULL, delta=True))
    with refused(Code.MALFORMED, "7 is not a revocation reason"):
        encode(replace(FULL, entries=[CrlEntry(b"\x01", NOW, reason=7)]))


@pytest.mark.filterwarnings("ignore")  # the library warns of some of the damage
def test_no_bit_of_a_crl_changes_what_it_says():
    assert all(outcome(read, data) in (None, SHORT) for data in each_bit_flipped(encode(SHORT)))


@pytest.mark.filterwarnings("ignore")
def test_nonsense_that_the_issuer_signed_is_read_or_refused():
    content = x509.load_der_x509_crl(encode(SHORT)).tbs_certlist_bytes
    results = [outcome(read, der.signed(c, PKI.key.sign(c))) for c in each_bit_flipped(content)]
    assert {type(result) for result in results} == {Crl, type(None)}


@pytest.mark.filterwarnings("ignore")
@seeded
@given(damaged(encode(SHORT)))
def test_any_other_bytes_are_refused(data):
    assert outcome(read, data) in (None, SHORT)
