"""Certificates and a message that other PKIs made."""

from datetime import datetime

import pytest

from tests.its.pki import FORMAT, NOW, alter, refused
from tests.support.programs import shared_file
from vpki.errors import Code
from vpki.its.certificates import decode_certificate
from vpki.its.curves import SHA384
from vpki.its.describe import describe
from vpki.its.verification import verify_certificate, verify_message, verify_own_signature

ETSI = ("CERT_IUT_A_AT.oer", "CERT_IUT_A_AA.oer", "CERT_IUT_A_RCA.oer")
GOLF, MANAGER = "golf8-message.oer", "eu-trust-list-manager.oer"


def vector(name):
    return shared_file(f"its-vectors/{name}").read_bytes()


def at(day):
    return datetime.fromisoformat(f"{day}T00:00Z").timestamp()


def verify_etsi(ticket, authority, root):
    return verify_certificate(
        ticket, anchors=[root], certificates=[authority], now=at("2019-06-01")
    )


def test_every_vector_has_a_test():
    assert {path.name for path in shared_file("its-vectors").iterdir()} == {*ETSI, GOLF, MANAGER}


def test_the_etsi_chain_holds():
    verified = verify_etsi(*map(vector, ETSI))
    assert [certificate.encoded for certificate in verified.chain] == [*map(vector, ETSI)]
    assert verified.certificate.id.hex() == "c2fe8b6161528326"


def test_the_etsi_ticket_fails_when_altered():
    ticket, authority, root = map(vector, ETSI)
    with refused(Code.BAD_SIGNATURE):
        verify_etsi(alter(ticket, -1), authority, root)


def test_a_production_cars_signature_holds_under_its_certificate():
    message = verify_own_signature(vector(GOLF))
    assert (message.signer.id.hex(), message.psid) == ("127cff384ce0b890", 36)
    with refused(Code.BAD_SIGNATURE):
        verify_own_signature(alter(vector(GOLF), 20))


def test_the_cars_issuer_is_unknown():
    with refused(Code.UNTRUSTED, "56dfd6d627a362dc, is unknown"):
        verify_message(vector(GOLF), anchors=[vector(ETSI[2])], now=NOW, max_age=10)


def test_the_cars_certificate_has_expired():
    certificate = verify_own_signature(vector(GOLF)).signer.encoded
    with refused(Code.EXPIRED, "2019-11-19T03:00:00Z, 2019-11-26T03:00:00Z"):
        verify_certificate(certificate, anchors=[certificate], now=NOW)


def test_the_trust_list_manager_signed_itself_on_brainpool_384():
    encoded = vector(MANAGER)
    manager = verify_certificate(encoded, anchors=[encoded], now=at("2024-01-01")).certificate
    assert (manager.name, manager.id.hex()) == ("EU-TLM_L2", "e7a4b2b045e7acf9")
    assert (manager.key.curve.name, manager.issuer_hash) == ("brainpoolP384r1", SHA384)
    assert manager.issuer_id is None
    forged = alter(encoded, -1)
    with refused(Code.BAD_SIGNATURE):
        verify_certificate(forged, anchors=[forged], now=at("2024-01-01"))


def test_another_pkis_ticket_is_not_taken_for_our_pseudonym():
    assert decode_certificate(vector(ETSI[0])).permissions
    with refused(Code.MALFORMED, "no IK"):
        FORMAT.read(vector(ETSI[0]))


@pytest.mark.parametrize("name", [*ETSI, GOLF, MANAGER])
def test_every_vector_is_described(name):
    assert describe(vector(name))["kind"] == ("message" if name == GOLF else "certificate")
