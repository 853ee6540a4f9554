"""A root, a PCA and pseudonyms, made by the code under test."""

from contextlib import contextmanager

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from vpki.errors import Refusal
from vpki.formats.base import Issuer
from vpki.formats.ieee1609dot2 import Ieee1609Dot2Format
from vpki.its.authorities import (
    DEFAULT_PERMISSIONS,
    pca_certificate,
    profile_psids,
    root_certificate,
)
from vpki.keys import SoftwareKey, encode_key
from vpki.period import DAY, Period
from vpki.profile import Profile
from vpki.revocation import Crl, CrlEntry
from vpki.x509.identity import AuthorityCertificate, Role, Subject

FORMAT = Ieee1609Dot2Format()
NOW = 1_800_000_000
SLOT = Period(NOW, NOW + 60)
IK = bytes(range(32))
PROFILE = Profile("ieee1609dot2", DEFAULT_PERMISSIONS)
ROOT_PERIOD = Period(NOW - 10 * DAY, NOW + 7300 * DAY)
PCA_PERIOD = Period(NOW - DAY, NOW + 1000 * DAY)
P256_ORDER = ec.SECP256R1().group_order


class Pki:
    def __init__(self, profile=PROFILE, new_key=SoftwareKey.generate):
        self.new_key = new_key
        self.root_key, self.key = new_key(), new_key()
        psids = profile_psids(profile)
        self.root = root_certificate(self.root_key, "root", ROOT_PERIOD, psids)
        public_key = self.key.public_key
        self.pca = pca_certificate(self.root, self.root_key, public_key, "pca", PCA_PERIOD, profile)
        subject = Subject("pca", Role.PCA, "home", "0")
        certificate = AuthorityCertificate(
            "0", "0", subject, public_key, PCA_PERIOD, None, b"", (self.pca, self.root)
        )
        self.issuer = Issuer(certificate, profile)
        self.mint = FORMAT.minter(self.issuer, self.key)

    def pseudonym(self, period=SLOT):
        key = self.new_key()
        return FORMAT.read(self.mint(encode_key(key.public_key), period, IK)), key

    def crl(self, identifiers=(), *, delta=False):
        entries = [CrlEntry(identifier, expires=SLOT.end) for identifier in identifiers]
        return FORMAT.build_crl(Crl(7, NOW, NOW + 600, entries, delta), self.issuer, self.key)


def flip_s(encoded, order=P256_ORDER, size=32):
    return encoded[:-size] + (order - int.from_bytes(encoded[-size:])).to_bytes(size)


def alter(encoded, position, bits=1):
    changed = bytearray(encoded)
    changed[position] ^= bits
    return bytes(changed)


@contextmanager
def refused(code, words=None):
    with pytest.raises(Refusal, match=words) as caught:
        yield
    assert caught.value.code == code, caught.value
