"""What IEEE 1609.2 and ETSI TS 103 097 ask of a message's header, and of its certificate."""

from types import SimpleNamespace

import pytest

from tests.its import foreign
from tests.its.foreign import CAM, PLACE, TAI_NOW, Holder, Schema, grant
from tests.its.pki import NOW, refused
from vpki.errors import Code
from vpki.its.headers import Extras
from vpki.its.messages import decode_signed_data, sign_data
from vpki.its.verification import Verifier
from vpki.keys import SoftwareKey

HERE = PLACE | {"elevation": 4096}
FRESH = {"now": NOW, "max_age": 9}
MISSING = {"cracaId": b"abc", "crlSeries": 2}


@pytest.fixture(scope="module")
def chain():
    services = {"appPermissions": [CAM, {"psid": 37}]}
    return foreign.chain(ca={"certIssuePermissions": [grant()]}, leaf=services)


def verifier_of(root, *cas):
    return Verifier(anchors=[root.encoded], certificates=[ca.encoded for ca in cas])


@pytest.mark.parametrize(
    ("header", "code", "words"),
    [
        ({"generationTime": None}, Code.MALFORMED, "no generation time"),
        ({"expiryTime": TAI_NOW * 10**6}, Code.STALE, "expired at"),
        ({"expiryTime": (TAI_NOW + 3601) * 10**6}, Code.EXPIRED, "beyond its certificate"),
        ({"psid": 37}, Code.MALFORMED, "generationLocation"),
        ({"p2pcdLearningRequest": b"abc"}, Code.MALFORMED, "no p2pcdLearningRequest"),
        ({"missingCrlIdentifier": MISSING}, Code.MALFORMED, "no missingCrlIdentifier"),
        ({"p2pcdLearningRequest": b"abc", "inlineP2pcdRequest": [b"abc"]}, Code.MALFORMED, "both"),
    ],
)
def test_a_header_that_breaks_a_rule_is_refused(chain, header, code, words):
    with refused(code, words):
        verifier_of(*chain[:2]).verify(chain[2].message(**header), **FRESH)


def test_a_denm_carries_its_certificate_even_to_a_receiver_that_has_it(chain):
    verifier, car, denm = (
        verifier_of(*chain[:2]),
        chain[2],
        {"psid": 37, "generationLocation": HERE},
    )
    assert verifier.verify(car.message(**denm), **FRESH).psid == 37
    assert verifier.verify(car.message(signer=("digest", car.id)), **FRESH).psid == 36
    with refused(Code.MALFORMED, "must carry its certificate"):
        verifier.verify(car.message(signer=("digest", car.id), **denm), **FRESH)


@pytest.mark.parametrize("function", [1, 2], ids=["tlsHandshake", "iso21177ExtendedAuth"])
def test_a_signature_that_was_made_for_another_protocol_is_no_message(chain, function):
    # pycrate's schema is older than this field: a bitmap of four additions, with the third.
    addition = SimpleNamespace(encode=lambda: bytes([2, 4, 0x20, 1, function]))
    car = chain[2]
    message = sign_data(b"", 36, NOW, car.encoded, SoftwareKey(car.key), extras=addition)
    with refused(Code.NOT_PERMITTED, f"pduFunctionalType {function}"):
        verifier_of(*chain[:2]).verify(message, **FRESH)


def test_a_requested_certificate_is_learnt_only_if_it_leads_to_an_anchor(chain):
    (root, ca, car), (_, false_ca, stranger) = chain, foreign.chain()
    neighbours_ca = Holder(root, certIssuePermissions=[grant()])
    neighbour = Holder(neighbours_ca, appPermissions=[CAM])
    verifier = verifier_of(root, neighbours_ca)
    with refused(Code.UNTRUSTED):
        verifier.verify(car.message(), **FRESH)
    for offered in (ca, false_ca):
        verifier.verify(neighbour.message(requestedCertificate=offered.value), **FRESH)
    assert verifier.verify(car.message(), **FRESH).chain[1].id == ca.id
    with refused(Code.UNTRUSTED):
        verifier.verify(stranger.message(), **FRESH)


def test_a_request_and_an_answer_are_written_as_pycrate_reads_them(chain):
    _, ca, car = chain
    extras = Extras((b"abc", b"def"), ca.encoded)
    ours = sign_data(b"hello", 36, NOW, car.encoded, SoftwareKey(car.key), extras=extras)
    theirs = car.message(inlineP2pcdRequest=[b"abc", b"def"], requestedCertificate=ca.value)
    assert decode_signed_data(theirs).extras == extras
    Schema.Ieee1609Dot2Data.from_coer(ours)
    header = Schema.Ieee1609Dot2Data()["content"][1]["tbsData"]["headerInfo"]
    assert header["inlineP2pcdRequest"] == [b"abc", b"def"]
    assert Schema.Certificate.to_coer(header["requestedCertificate"]) == ca.encoded


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"leaf": {"appPermissions": [CAM, CAM]}}, "two permissions for one PSID"),
        ({"ca": {"certIssuePermissions": [grant(), grant()]}}, "all PSIDs twice"),
    ],
)
def test_a_certificate_may_not_say_a_thing_twice(fault, words):
    root, ca, car = foreign.chain(**fault)
    with refused(Code.MALFORMED, words):
        verifier_of(root, ca).verify(car.message(), **FRESH)
