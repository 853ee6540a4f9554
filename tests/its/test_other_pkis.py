import pytest

from tests.its import foreign
from tests.its.foreign import CAM, TAI_NOW, Holder, Schema, grant
from tests.its.pki import FORMAT, NOW, alter, flip_s, refused
from vpki.errors import Code
from vpki.its.certificates import decode_certificate
from vpki.its.crls import CRL_PERMISSION
from vpki.its.describe import describe
from vpki.its.verification import verify_certificate, verify_message

BSM = {"psid": 32}


def verify(chain, message=None, **changes):
    root, *between, leaf = chain
    trust = {"anchors": [root.encoded], "certificates": [ca.encoded for ca in between]}
    return verify_message(message or leaf.message(), **trust | {"now": NOW, "max_age": 9} | changes)


@pytest.mark.parametrize("curve", foreign.CURVES)
def test_chains_and_messages_verify_on_every_curve(curve):
    chain = foreign.chain(curve)
    assert verify(chain).signer.id == chain[-1].id
    with refused(Code.BAD_SIGNATURE):
        verify(chain, alter(chain[-1].message(), -1))


def test_a_chain_may_mix_curves():
    root = Holder(None, "ecdsaBrainpoolP384r1", certIssuePermissions=[grant(depth=2)])
    ca = Holder(root, "ecdsaBrainpoolP256r1", certIssuePermissions=[grant()])
    assert verify([root, ca, Holder(ca, appPermissions=[CAM])]).payload == b"hello"


def test_optional_header_fields_are_passed_over_and_expiry_is_enforced():
    chain = foreign.chain(ca={"certIssuePermissions": [grant()]}, leaf={"appPermissions": [BSM]})
    message = chain[-1].message(**foreign.FULL_HEADER | {"psid": 32, "inlineP2pcdRequest": None})
    assert verify(chain, message, now=NOW + 5).payload == b"hello"
    with refused(Code.STALE, "expired at"):
        verify(chain, message, now=NOW + 6)


def test_a_certificate_has_one_id_however_its_points_are_written():
    leaf = foreign.chain()[-1]
    point, (kind, signature) = leaf.key.public_key().public_numbers(), leaf.value["signature"]
    key = ("uncompressedP256", {"x": point.x.to_bytes(32), "y": point.y.to_bytes(32)})
    indicator = {"verifyKeyIndicator": ("verificationKey", (leaf.curve, key))}
    respelt = leaf.value | {
        "toBeSigned": leaf.value["toBeSigned"] | indicator,
        "signature": (kind, signature | {"rSig": ("compressed-y-1", signature["rSig"][1])}),
    }
    assert decode_certificate(Schema.Certificate.to_coer(respelt)).encoded == leaf.encoded


def issues(*ranges, **fields):
    return {"certIssuePermissions": [grant(*ranges, **fields)]}


def cam_range(value, mask):
    return {"psid": 36, "sspRange": ("bitmapSspRange", {"sspValue": value, "sspBitmask": mask})}


ORDINARY_CARS = cam_range(b"\1\0\0", b"\xff\xff\0")
ROADSIDE_UNIT = {"appPermissions": [{"psid": 36, "ssp": ("bitmapSsp", b"\1\x80\0")}]}


@pytest.mark.parametrize(
    "changes",
    [
        {"ca": issues({"psid": 37})},
        {"ca": issues(ORDINARY_CARS), "leaf": ROADSIDE_UNIT},
        {"ca": issues({"psid": 36, "sspRange": ("opaque", [b"a"])})},
        {"ca": issues({"psid": 36}, eeType=(0x40, 8))},
        {"ca": issues({"psid": 36}, chainLengthRange=1)},
        {"ca": issues(), "root": issues({"psid": 36}, depth=2)},
        {"root": issues(ORDINARY_CARS, depth=2)},
        {"root": issues({"psid": 37}, depth=2)},
        {"root": issues(depth=1)},
    ],
)
def test_nobody_holds_more_than_its_issuer_grants(changes):
    with refused(Code.NOT_PERMITTED, "does not grant"):
        verify(foreign.chain(**changes))


def test_an_ssp_may_vary_in_the_bits_that_its_issuer_leaves_free():
    leaf = {"appPermissions": [{"psid": 36, "ssp": ("bitmapSsp", b"\1\0\xfc")}]}
    chain = foreign.chain(root=issues(ORDINARY_CARS, depth=2), ca=issues(ORDINARY_CARS), leaf=leaf)
    assert verify(chain).permission.bitmap == b"\1\0\xfc"


def test_an_end_entity_cannot_issue():
    chain = foreign.chain()
    with refused(Code.NOT_PERMITTED, "may not issue"):
        verify([*chain, Holder(chain[-1], appPermissions=[CAM])])


@pytest.mark.parametrize("start", [TAI_NOW - 3601, TAI_NOW - 3599])
def test_a_certificate_cannot_be_valid_when_its_issuer_is_not(start):
    leaf = {"validityPeriod": {"start": start, "duration": ("hours", 2)}}
    with refused(Code.OUTLIVES_ISSUER):
        verify(foreign.chain(leaf=leaf))


def test_a_chain_has_at_most_eight_certificates():
    def chain(length):
        holders = [Holder(**issues(depth=length - 1))]
        for depth in range(length - 2, 0, -1):
            holders.append(Holder(holders[-1], **issues(depth=depth)))
        return [*holders, Holder(holders[-1], appPermissions=[CAM])]

    assert len(verify(chain(8)).chain) == 8
    with refused(Code.TOO_DEEP):
        verify(chain(9))


def test_a_message_may_carry_its_issuers_but_not_its_own_anchor():
    chain = foreign.chain()
    message = chain[-1].message(signer=("certificate", [h.value for h in reversed(chain)]))
    assert verify(chain, message, certificates=[]).payload == b"hello"
    with refused(Code.UNTRUSTED, "not trusted"):
        verify(chain, message, anchors=[])


def crl_of(ca, certificate, series):
    entry = b"\0" + ca.hash(certificate)[-10:] + (TAI_NOW + 60).to_bytes(4)
    times = TAI_NOW.to_bytes(4) + (TAI_NOW + 60).to_bytes(4)
    contents = b"\1" + series.to_bytes(2) + ca.id + times + b"\x40\7\x80\0\0\0\0\1\1\1" + entry
    return ca.message(contents, psid=256, generationTime=None)


@pytest.mark.parametrize("curve", foreign.CURVES)
def test_a_crl_revokes_within_the_series_that_a_certificate_names(curve):
    signs_crls = {"appPermissions": [{"psid": 256, "ssp": ("opaque", CRL_PERMISSION.opaque)}]}
    root = Holder(None, curve, **issues(chainLengthRange=1))
    ca = Holder(root, curve, **issues(), **signs_crls)
    named, other = (
        Holder(ca, curve, appPermissions=[CAM], cracaId=ca.id[-3:], crlSeries=n) for n in (1, 2)
    )
    flipped = flip_s(named.encoded, named.group.group_order, named.size)
    with refused(Code.REVOKED):
        verify([root, ca, named], crls=[crl_of(ca, flipped, 1)])
    assert verify([root, ca, other], crls=[crl_of(ca, other.encoded, 1)]).payload == b"hello"
    with refused(Code.NOT_PERMITTED, "CRLs of series 2"):
        verify([root, ca, other], crls=[crl_of(ca, other.encoded, 2)])


def test_implicit_certificates_are_not_supported():
    leaf = foreign.chain()[-1]
    signed = leaf.value["toBeSigned"] | {"verifyKeyIndicator": ("reconstructionValue", leaf.point)}
    value = {"version": 3, "type": "implicit", "issuer": leaf.value["issuer"], "toBeSigned": signed}
    encoded, message = (
        Schema.Certificate.to_coer(value),
        leaf.message(signer=("certificate", [value])),
    )
    for attempt in (
        lambda: FORMAT.read(encoded),
        lambda: describe(encoded),
        lambda: verify_certificate(encoded, anchors=[], now=NOW),
        lambda: FORMAT.read_message(message),
        lambda: verify([leaf, leaf], message),
    ):
        with refused(Code.UNSUPPORTED, "^implicit certificates are not supported$"):
            attempt()


@pytest.mark.parametrize(
    "read", [FORMAT.read_message, describe, lambda m: verify(foreign.chain(), m)]
)
def test_encrypted_data_is_not_supported(read):
    ciphertext = ("aes128ccm", {"nonce": bytes(12), "ccmCiphertext": bytes(20)})
    content = {"recipients": [("pskRecipInfo", bytes(8))], "ciphertext": ciphertext}
    with refused(Code.UNSUPPORTED, "^encrypted data is not supported$"):
        read(foreign.data("encryptedData", content))


def test_self_signed_messages_are_not_supported():
    chain = foreign.chain()
    with refused(Code.UNSUPPORTED, "self-signed messages"):
        verify(chain, chain[-1].message(signer=("self", 0)))
