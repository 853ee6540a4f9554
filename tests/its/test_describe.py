import json

import pytest

from tests.its import foreign
from tests.its.hostile import PKI, PSEUDONYM, SAMPLES
from tests.its.pki import FORMAT, IK, refused
from vpki.errors import Code
from vpki.its.describe import describe

PLACE = {"latitude": 48.7758, "longitude": -9.1829}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_summary_survives_json(name):
    summary = describe(memoryview(SAMPLES[name]))
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary


def test_a_pseudonym_shows_its_period_issuer_and_permissions():
    summary = describe(PSEUDONYM.encoded)
    assert (summary["kind"], summary["id"]) == ("certificate", FORMAT.reference(PSEUDONYM).hex())
    assert (summary["start"], summary["end"]) == ("2027-01-15T08:00:00Z", "2027-01-15T08:01:00Z")
    assert summary["issuer"] == describe(PKI.pca)["id"]
    assert summary["permissions"] == [
        {"psid": 36, "application": "CAM", "bitmap_ssp": "010000"},
        {"psid": 37, "application": "DENM", "bitmap_ssp": "01901a25"},
        {"psid": 32, "application": "BSM"},
        {"psid": 0x4020, "opaque_ssp": IK.hex()},
    ]


def test_a_message_shows_its_payload_and_signer():
    carried, named = describe(SAMPLES["message"]), describe(SAMPLES["digest message"])
    assert carried == named | {"certificates": [describe(PSEUDONYM.encoded)]}
    assert named == {
        "kind": "message",
        "format": "ieee1609dot2",
        "psid": 36,
        "application": "CAM",
        "generated": "2027-01-15T08:00:00Z",
        "payload": b"brake".hex(),
        "signer": FORMAT.reference(PSEUDONYM).hex(),
    }


def test_a_crl_shows_its_entries():
    summary = describe(PKI.crl([bytes(10)], delta=True))
    assert (summary["kind"], summary["number"], summary["delta"]) == ("crl", 7, True)
    assert summary["next_update"] == "2027-01-15T08:10:00Z"
    assert summary["entries"] == [{"identifier": "00" * 10, "expires": "2027-01-15T08:01:00Z"}]


def test_another_pkis_optional_fields_are_shown():
    summary = describe(SAMPLES["circle"])
    assert (summary["name"], summary["issuer"]) == ("Prüfstelle", "self")
    assert summary["region"] == {"centre": PLACE, "radius_metres": 500}
    assert summary["may_issue"] == [
        {
            "psids": [
                {"psid": 36, "application": "CAM", "value": "01", "mask": "ff"},
                {"psid": 37, "application": "DENM", "opaque_ssps": ["", "6162"]},
                {"psid": 38},
            ],
            "min_chain_length": 2,
            "max_chain_length": "any",
            "end_entities": ["application", "enrolment"],
        }
    ]
    assert describe(SAMPLES["full header"])["location"] == PLACE
    assert describe(SAMPLES["countries"])["region"]["countries"] == [
        {"country": 276},
        {"country": 840, "regions": [6]},
        {"country": 840, "regions": [{"region": 6, "subregions": [37]}]},
    ]


def test_unsecured_data_shows_that_nobody_signed_it():
    summary = describe(foreign.data("unsecuredData", b"hi"))
    assert (summary["signer"], summary["payload"]) == (None, b"hi".hex())


@pytest.mark.parametrize("encoded", [b"", b"-----BEGIN CERTIFICATE-----", b"\x30\x82\x01\x00"])
def test_other_formats_are_refused(encoded):
    with refused(Code.MALFORMED, "not an IEEE 1609.2"):
        describe(encoded)
