"""pycrate reads what we write. It can hang on hostile bytes, so it gets only our own."""

import hashlib
from copy import deepcopy

import pytest

from tests.its.foreign import TAI_NOW, Schema
from tests.its.pki import FORMAT, IK, NOW, Pki
from vpki.period import Period
from vpki.profile import Permission, Profile


def decoded(schema, encoded):
    schema.from_coer(encoded)
    value = schema.get_val()
    assert schema.to_coer(deepcopy(value)) == encoded  # encoding strips the defaults
    return value


def test_authorities_list_their_psids_and_depths(pki):
    def grants(certificate):
        signed = decoded(Schema.Certificate, certificate)["toBeSigned"]
        return [
            (grant["minChainLength"], [r["psid"] for r in grant["subjectPermissions"][1]])
            for grant in signed["certIssuePermissions"]
        ]

    assert grants(pki.root) == [(2, [0x20, 36, 37, 0x4020]), (1, [256])]
    assert grants(pki.pca) == [(1, [0x20, 36, 37, 0x4020])]


def test_a_pseudonym_holds_the_etsi_profile_and_nothing_more(pki):
    pseudonym, key = pki.pseudonym()
    point = key.public_key.public_numbers()
    value = decoded(Schema.Certificate, pseudonym.encoded)
    assert (value["version"], value["type"]) == (3, "explicit")
    assert value["issuer"] == ("sha256AndDigest", hashlib.sha256(pki.pca).digest()[-8:])
    assert value["signature"][1]["rSig"][0] == "x-only"
    assert value["toBeSigned"] == {
        "id": ("none", 0),
        "cracaId": bytes(3),
        "crlSeries": 0,
        "validityPeriod": {"start": TAI_NOW, "duration": ("seconds", 60)},
        "appPermissions": [
            {"psid": 36, "ssp": ("bitmapSsp", bytes.fromhex("010000"))},
            {"psid": 37, "ssp": ("bitmapSsp", bytes.fromhex("01901a25"))},
            {"psid": 0x20},
            {"psid": 0x4020, "ssp": ("opaque", IK)},
        ],
        "verifyKeyIndicator": (
            "verificationKey",
            ("ecdsaNistP256", (f"compressed-y-{point.y & 1}", point.x.to_bytes(32))),
        ),
    }


def test_permissions_and_the_psid_of_the_ik_are_settings():
    profile = Profile("ieee1609dot2", (Permission(0x1020407F, bytes(31)),), ik_psid=0x405F)
    pseudonym, _ = Pki(profile).pseudonym()
    assert decoded(Schema.Certificate, pseudonym.encoded)["toBeSigned"]["appPermissions"] == [
        {"psid": 0x1020407F, "ssp": ("bitmapSsp", bytes(31))},
        {"psid": 0x405F, "ssp": ("opaque", IK)},
    ]
    assert pseudonym.ik == IK


@pytest.mark.parametrize(
    ("seconds", "duration"),
    [
        (1, ("seconds", 1)),
        (65_535, ("seconds", 65_535)),
        (86_400, ("minutes", 1440)),
        (90 * 86_400, ("hours", 2160)),
    ],
)
def test_a_lifetime_takes_the_finest_unit_that_holds_it(pki, seconds, duration):
    pseudonym, _ = pki.pseudonym(Period(NOW, NOW + seconds))
    validity = decoded(Schema.Certificate, pseudonym.encoded)["toBeSigned"]["validityPeriod"]
    assert validity["duration"] == duration
    assert pseudonym.period.length == seconds


@pytest.mark.parametrize("size", [0, 127, 128, 256, 1400])
@pytest.mark.parametrize("attach", [True, False])
def test_a_message_has_a_generation_time_and_one_signer(pki, size, attach):
    pseudonym, key = pki.pseudonym()
    encoded = FORMAT.sign_message(pseudonym, key, bytes(size), NOW + 0.5, psid=37, attach=attach)
    _, signed = decoded(Schema.Ieee1609Dot2Data, encoded)["content"]
    assert signed["tbsData"] == {
        "payload": {"data": {"protocolVersion": 3, "content": ("unsecuredData", bytes(size))}},
        "headerInfo": {"psid": 37, "generationTime": TAI_NOW * 10**6 + 500_000},
    }
    certificate = ("certificate", [decoded(Schema.Certificate, pseudonym.encoded)])
    digest = ("digest", hashlib.sha256(pseudonym.encoded).digest()[-8:])
    assert signed["signer"] == (certificate if attach else digest)


@pytest.mark.parametrize(("delta", "tag"), [(False, "80"), (True, "81")])
def test_a_crl_is_signed_data_under_psid_256(pki, delta, tag):
    _, signed = decoded(Schema.Ieee1609Dot2Data, pki.crl([b"0123456789"], delta=delta))["content"]
    assert signed["tbsData"]["headerInfo"] == {"psid": 256}
    # pycrate has no schema for CrlContents, so its fields are spelt out.
    assert signed["tbsData"]["payload"]["data"]["content"][1].hex() == "".join(
        [
            "01" + "0001" + hashlib.sha256(pki.pca).hexdigest()[-16:],  # version, series, CRACA
            f"{TAI_NOW:08x}{TAI_NOW + 600:08x}" + "00",  # issue, next CRL, no priority
            tag + "00" + "00000007" + "0101",  # kind, no extension, serial, one entry
            "00" + b"0123456789".hex() + f"{TAI_NOW + 60:08x}",
        ]
    )
