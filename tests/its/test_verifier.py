"""The verifier that is made once, and the quick ways of reading what radios send."""

import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.its import foreign, hostile
from tests.its.foreign import CAM, Holder, Schema, grant
from tests.its.pki import FORMAT, IK, NOW, SLOT, alter, refused
from vpki.errors import Code, Refusal
from vpki.its import curves, messages, verification
from vpki.its.certificates import decode_certificate
from vpki.its.describe import describe
from vpki.its.neighbours import decode_neighbour
from vpki.its.regions import Location
from vpki.its.verification import Verifier
from vpki.keys import SoftwareKey, encode_key

FRESH = {"now": NOW, "max_age": 9}


def verifier_of(pki, *crls):
    return Verifier(anchors=[pki.root], certificates=[pki.pca], crls=crls)


def test_a_known_signer_costs_one_signature_check_and_a_new_one_two(pki, monkeypatch):
    verifier, checks, verify = verifier_of(pki, pki.crl()), [], curves.Signature.verify
    verifier.verify(FORMAT.sign_message(*pki.pseudonym(), b"a", NOW), **FRESH)
    monkeypatch.setattr(curves.Signature, "verify", lambda *a: checks.append(a) or verify(*a))
    message = FORMAT.sign_message(*pki.pseudonym(), b"a", NOW)
    for so_far in (2, 3, 4):
        assert not verifier.verify(message, **FRESH).crl_stale
        assert len(checks) == so_far


def test_a_known_signer_is_spared_no_check_on_its_message(pki):
    (pseudonym, key), verifier = pki.pseudonym(), verifier_of(pki, pki.crl())
    message = FORMAT.sign_message(pseudonym, key, b"a", NOW)
    verifier.verify(message, **FRESH)
    with refused(Code.BAD_SIGNATURE):
        verifier.verify(alter(message, 7), **FRESH)
    with refused(Code.STALE):
        verifier.verify(message, now=NOW + 10, max_age=9)
    with refused(Code.EXPIRED):
        verifier.verify(FORMAT.sign_message(pseudonym, key, b"a", SLOT.end), now=NOW, max_age=99)
    with refused(Code.NOT_PERMITTED):
        verifier.verify(messages.sign_data(b"a", 99, NOW, pseudonym.encoded, key), **FRESH)
    assert verifier.verify(message, now=NOW + 601, max_age=999).crl_stale


def test_a_revoked_signer_is_refused_every_time(pki):
    pseudonym, key = pki.pseudonym()
    verifier = verifier_of(pki, pki.crl(FORMAT.crl_identifiers(pseudonym)))
    for attach in (True, True, False):
        with refused(Code.REVOKED):
            verifier.verify(FORMAT.sign_message(pseudonym, key, b"a", NOW, attach=attach), **FRESH)


def test_only_the_latest_signers_are_known_by_digest(pki, monkeypatch):
    monkeypatch.setattr(verification, "NEIGHBOURS", 2)
    verifier, signers = verifier_of(pki), [pki.pseudonym() for _ in range(3)]
    for signer in signers:
        verifier.verify(FORMAT.sign_message(*signer, b"a", NOW), **FRESH)
    first, _, last = (FORMAT.sign_message(*s, b"b", NOW, attach=False) for s in signers)
    assert verifier.verify(last, **FRESH).payload == b"b"
    with refused(Code.UNTRUSTED, "only by digest"):
        verifier.verify(first, **FRESH)


def test_a_held_issuer_that_exceeds_its_root_is_refused_every_time():
    root, ca, _ = foreign.chain(root={"certIssuePermissions": [grant({"psid": 37}, depth=2)]})
    verifier = Verifier(anchors=[root.encoded], certificates=[ca.encoded])
    for _ in range(2):
        with refused(Code.NOT_PERMITTED):
            verifier.verify(Holder(ca, appPermissions=[CAM]).message(), **FRESH)


def test_a_pseudonym_may_hold_a_brainpool_key(pki):
    key = SoftwareKey(ec.generate_private_key(ec.BrainpoolP256R1()))
    encoded = pki.mint(encode_key(key.public_key), SLOT, IK)
    assert curves.spki_of(decode_certificate(encoded).key) == encode_key(key.public_key)
    message = messages.sign_data(b"a", 36, NOW, encoded, key, curve=curves.BRAINPOOL_P256)
    assert verifier_of(pki).verify(message, **FRESH).signer.key.curve.name == "brainpoolP256r1"


def test_a_location_is_written_as_pycrate_reads_it(pki):
    (pseudonym, key), place = pki.pseudonym(), Location(48.7758, -9.1829, 245.3)
    message = messages.sign_data(b"a", 37, NOW, pseudonym.encoded, key, location=place)
    Schema.Ieee1609Dot2Data.from_coer(message)
    header = Schema.Ieee1609Dot2Data()["content"][1]["tbsData"]["headerInfo"]
    assert header["generationLocation"] == foreign.PLACE | {"elevation": 4096 + 2453}
    assert verifier_of(pki).verify(message, **FRESH).psid == 37


@pytest.mark.parametrize("place", [(91, 0), (0, -181), (0, 0, 7000), (float("nan"), 0)])
def test_a_location_is_on_earth(place):
    with refused(Code.MALFORMED, "not from"):
        Location(*place)


@pytest.mark.parametrize("read", [describe, messages.decode_signed_data])
def test_security_version_2_is_named(read):
    with refused(Code.UNSUPPORTED, "security version 2"):
        read(bytes.fromhex("0280bc8002020118180bd751"))


def outcome(read, *arguments):
    try:
        return read(*arguments)
    except Refusal as refusal:
        return refusal.code, refusal.detail


_LEAF = foreign.chain("ecdsaBrainpoolP256r1")[-1]
_USUAL = [
    *(hostile.SAMPLES[name] for name in ("pseudonym", "message", "digest message")),
    _LEAF.encoded,
    _LEAF.message(bytes(200), generationLocation=foreign.FULL_HEADER["generationLocation"]),
    _LEAF.message(bytes(300), psid=639),
]


@settings(max_examples=600, deadline=None)
@given(st.sampled_from(_USUAL), st.integers(0, 600), st.integers(0, 2), st.binary(max_size=2))
def test_the_quick_readers_agree_with_the_general_ones(sample, position, cut, inserted):
    data = sample[:position] + inserted + sample[position + cut :]
    assert outcome(decode_neighbour, data) == outcome(decode_certificate, data)
    general = outcome(messages._decode_any, data, "message", 999)
    assert outcome(messages.decode_signed_data, data) == general
