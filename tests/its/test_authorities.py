from datetime import datetime

import pytest

from tests.its.pki import NOW, PCA_PERIOD, PROFILE, ROOT_PERIOD, Pki, alter, refused
from vpki.errors import Code
from vpki.its.authorities import pca_certificate, profile_psids, root_certificate, verify_chain
from vpki.its.certificates import decode_certificate
from vpki.its.times import from_time32, to_time32
from vpki.period import DAY, Period
from vpki.profile import Permission, Profile


def certify(pki, period=PCA_PERIOD, profile=PROFILE, signer=None):
    return pca_certificate(
        pki.root, signer or pki.root_key, pki.key.public_key, "p", period, profile
    )


def test_a_chain_verifies_against_the_x509_keys(pki):
    assert (
        verify_chain([pki.pca, pki.root], pki.key.public_key, pki.root_key.public_key) == PCA_PERIOD
    )


def test_a_chain_over_other_keys_is_refused(pki):
    other, key, root_key = Pki(), pki.key.public_key, pki.root_key.public_key
    with refused(Code.UNTRUSTED, "not the trusted root's"):
        verify_chain([pki.pca, pki.root], key, other.root_key.public_key)
    with refused(Code.UNTRUSTED, "PCA's key"):
        verify_chain([pki.pca, pki.root], other.key.public_key, root_key)
    with refused(Code.UNTRUSTED, "not issued by"):
        verify_chain([other.pca, pki.root], other.key.public_key, root_key)
    with refused(Code.BAD_SIGNATURE):
        verify_chain([alter(pki.pca, -1), pki.root], key, root_key)
    with refused(Code.MALFORMED):
        verify_chain([pki.pca], key, root_key)


def test_a_pca_never_outlives_its_root(pki):
    longer = Period(ROOT_PERIOD.start - DAY, ROOT_PERIOD.end + DAY)
    assert ROOT_PERIOD.covers(decode_certificate(certify(pki, longer)).validity.period)
    with refused(Code.OUTLIVES_ISSUER):
        certify(pki, Period(ROOT_PERIOD.end, ROOT_PERIOD.end + DAY))


def test_a_pca_gets_only_psids_that_its_root_lists(pki):
    with refused(Code.NOT_PERMITTED, "PSID 137"):
        certify(pki, profile=Profile("ieee1609dot2", (Permission(137),)))


def test_only_the_roots_key_certifies(pki):
    with refused(Code.UNTRUSTED, "signing key"):
        certify(pki, signer=pki.key)


def test_a_name_holds_255_bytes(pki):
    name = "ü" * 127 + "x"
    assert decode_certificate(root_certificate(pki.key, name, ROOT_PERIOD, [36])).name == name
    with refused(Code.MALFORMED, "255 bytes"):
        root_certificate(pki.key, name + "x", ROOT_PERIOD, [36])


@pytest.mark.parametrize(
    ("permissions", "words"),
    [
        ((), "at least one permission"),
        ((Permission(36), Permission(36)), "of its own"),
        ((Permission(0x4020),), "of its own"),
        ((Permission(256),), "signs CRLs"),
        ((Permission(36, bytes(32)),), "31 bytes"),
        ((Permission(-1),), "from 0"),
    ],
)
def test_a_profile_that_no_pseudonym_could_follow_is_refused(permissions, words):
    with refused(Code.POLICY, words):
        profile_psids(Profile("ieee1609dot2", permissions))


@pytest.mark.parametrize(
    ("moment", "leap_seconds"),
    [
        ("2004-01-01T00:00:00Z", 0),
        ("2005-12-31T23:59:59Z", 0),
        ("2006-01-01T00:00:00Z", 1),
        ("2009-01-01T00:00:00Z", 2),
        ("2012-07-01T00:00:00Z", 3),
        ("2015-07-01T00:00:00Z", 4),
        ("2016-12-31T23:59:59Z", 4),
        ("2017-01-01T00:00:00Z", 5),
    ],
)
def test_times_count_leap_seconds(moment, leap_seconds):
    time = int(datetime.fromisoformat(moment).timestamp())
    assert to_time32(time) == time - 1_072_915_200 + leap_seconds
    assert from_time32(to_time32(time)) == time


@pytest.mark.parametrize("time", [1_072_915_199, NOW + 2**32])
def test_times_outside_the_range_are_refused(time):
    with refused(Code.POLICY, "2004 to 2140"):
        to_time32(time)
