"""A refused message says which check failed."""

import pytest

from tests.its.pki import FORMAT, IK, NOW, PROFILE, SLOT, Pki, alter, flip_s, refused
from vpki.errors import Code
from vpki.its.messages import sign_data
from vpki.its.regions import Location
from vpki.its.verification import verify_message


@pytest.fixture
def car(pki):
    return pki.pseudonym()


def verify(pki, message, **changes):
    trust = {"anchors": [pki.root], "certificates": [pki.pca], "now": NOW, "max_age": 2}
    return verify_message(message, **trust | changes)


def test_a_sound_message_gives_its_content_and_chain(pki, car):
    denm = FORMAT.sign_message(*car, b"brake", NOW + 0.125, psid=37, location=Location(59, 18))
    message = verify(pki, denm)
    assert (message.payload, message.time, message.psid) == (b"brake", NOW + 0.125, 37)
    assert message.permission.bitmap == bytes.fromhex("01901a25")
    assert [c.encoded for c in message.chain] == [car[0].encoded, pki.pca, pki.root]


def test_an_altered_payload_is_a_bad_signature(pki, car):
    with refused(Code.BAD_SIGNATURE, "of the message"):
        verify(pki, FORMAT.sign_message(*car, b"brake", NOW).replace(b"brake", b"drive"))


def test_a_forged_certificate_is_named(pki, car):
    with refused(Code.BAD_SIGNATURE, "of certificate"):
        verify(pki, sign_data(b"", 36, NOW, alter(car[0].encoded, -1), car[1]))


def test_a_missing_issuer_is_named(pki, car):
    with refused(Code.UNTRUSTED, f"{car[0].issuer_reference.hex()}, is unknown"):
        verify(pki, FORMAT.sign_message(*car, b"", NOW), certificates=[])


def test_a_root_that_is_known_but_no_anchor_is_not_trusted(pki, car):
    message = FORMAT.sign_message(*car, b"", NOW)
    with refused(Code.UNTRUSTED, "'root'.*not trusted"):
        verify(pki, message, anchors=[Pki().root], certificates=[pki.pca, pki.root])


@pytest.mark.parametrize("time", [SLOT.start - 0.001, SLOT.end])
def test_a_message_generated_outside_the_validity_is_refused(pki, car, time):
    with refused(Code.EXPIRED, "is valid in"):
        verify(pki, FORMAT.sign_message(*car, b"", time), now=SLOT.start + 30, max_age=60)


def test_validity_is_judged_at_generation_and_not_on_arrival(pki, car):
    message = FORMAT.sign_message(*car, b"", SLOT.end - 0.0000002)
    assert verify(pki, message, now=SLOT.end + 1).time < SLOT.end


@pytest.mark.parametrize(("age", "words"), [(2.5, "2.500 s ago"), (-2.5, "in the future")])
def test_a_message_must_be_fresh(pki, car, age, words):
    message = FORMAT.sign_message(*car, b"", NOW + 30)
    assert verify(pki, message, now=NOW + 30 + age, max_age=2.5).time == NOW + 30
    with refused(Code.STALE, words):
        verify(pki, message, now=NOW + 30 + age)


def test_a_psid_that_the_certificate_lacks_is_refused(pki, car):
    with refused(Code.NOT_PERMITTED, "PSID 137"):
        verify(pki, sign_data(b"", 137, NOW, car[0].encoded, car[1]))


def test_a_message_needs_a_generation_time(pki, car):
    with refused(Code.MALFORMED, "no generation time"):
        verify(pki, sign_data(b"", 36, None, car[0].encoded, car[1]))


def test_a_digest_signer_verifies_once_its_certificate_is_known(pki, car):
    message = FORMAT.sign_message(*car, b"brake", NOW, attach=False)
    with refused(Code.UNTRUSTED, f"{FORMAT.reference(car[0]).hex()}, is unknown"):
        verify(pki, message)
    assert verify(pki, message, certificates=[pki.pca, car[0].encoded]).payload == b"brake"


@pytest.mark.parametrize("delta", [False, True])
def test_a_listed_pseudonym_is_revoked_and_its_neighbour_is_not(pki, car, delta):
    crls = [pki.crl(), pki.crl(FORMAT.crl_identifiers(car[0]), delta=delta)]
    assert (
        verify(pki, FORMAT.sign_message(*pki.pseudonym(), b"hi", NOW), crls=crls).payload == b"hi"
    )
    with refused(Code.REVOKED, FORMAT.reference(car[0]).hex()):
        verify(pki, FORMAT.sign_message(*car, b"", NOW), crls=crls)


@pytest.mark.parametrize("listed", [slice(0, 2), slice(0, 1), slice(1, 2)])
def test_flipping_s_does_not_escape_revocation(pki, car, listed):
    message = sign_data(b"brake", 36, NOW, flip_s(car[0].encoded), car[1])
    assert verify(pki, message).payload == b"brake"
    with refused(Code.REVOKED):
        verify(pki, message, crls=[pki.crl(FORMAT.crl_identifiers(car[0])[listed])])


def test_one_pca_cannot_revoke_anothers_pseudonym(pki, car):
    other = Pki()
    crls = [other.crl(FORMAT.crl_identifiers(car[0]))]
    message = FORMAT.sign_message(*car, b"hi", NOW)
    assert verify(pki, message, anchors=[pki.root, other.root], crls=crls).payload == b"hi"


def test_a_crl_that_does_not_verify_is_never_ignored(pki, car):
    message = FORMAT.sign_message(*car, b"", NOW)
    with refused(Code.BAD_SIGNATURE, "the CRL"):
        verify(pki, message, crls=[alter(pki.crl(), -1)])
    with refused(Code.UNTRUSTED, "a CRL cannot be used"):
        verify(pki, message, crls=[Pki().crl()])


def test_only_the_format_knows_that_the_psid_of_the_ik_permits_nothing(pki, car):
    message = sign_data(b"", PROFILE.ik_psid, NOW, car[0].encoded, car[1])
    assert verify(pki, message).permission.opaque == IK
    with refused(Code.NOT_PERMITTED):
        FORMAT.read_message(message)
