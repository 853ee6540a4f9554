"""Another PKI: encoded by pycrate and signed here, with none of the code under test."""

import hashlib
from itertools import count

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature
from pycrate_asn1dir.ITS_IEEE1609_2 import Ieee1609Dot2 as Schema

from tests.its.pki import NOW

CURVES = {
    "ecdsaNistP256": (ec.SECP256R1(), hashes.SHA256()),
    "ecdsaBrainpoolP256r1": (ec.BrainpoolP256R1(), hashes.SHA256()),
    "ecdsaBrainpoolP384r1": (ec.BrainpoolP384R1(), hashes.SHA384()),
}
TAI_NOW = NOW - 1_072_915_200 + 5
CAM = {"psid": 36, "ssp": ("bitmapSsp", b"\x01\x00\x00")}
_secrets = count(0xF0)


def grant(*ranges, depth=1, **fields):
    subject = ("explicit", list(ranges)) if ranges else ("all", 0)
    return {"subjectPermissions": subject, "minChainLength": depth, **fields}


class Holder:
    """A key and its certificate. `fields` are those of ToBeSignedCertificate."""

    def __init__(self, issuer=None, curve="ecdsaNistP256", **fields):
        self.curve, (self.group, self.digest) = curve, CURVES[curve]
        self.key = ec.derive_private_key(next(_secrets), self.group)
        self.size = self.group.key_size // 8
        numbers = self.key.public_key().public_numbers()
        self.point = (f"compressed-y-{numbers.y & 1}", numbers.x.to_bytes(self.size))
        signed = {
            "id": ("none", 0),
            "cracaId": bytes(3),
            "crlSeries": 0,
            "validityPeriod": {"start": TAI_NOW - 3600, "duration": ("hours", 2)},
            "verifyKeyIndicator": ("verificationKey", (curve, self.point)),
            **fields,
        }
        named = (f"{issuer.digest.name}AndDigest", issuer.id) if issuer else None
        self.value = {
            "version": 3,
            "type": "explicit",
            "issuer": named or ("self", self.digest.name),
            "toBeSigned": signed,
            "signature": (issuer or self).sign(
                Schema.ToBeSignedCertificate.to_coer(signed), issuer.encoded if issuer else b""
            ),
        }
        self.encoded = Schema.Certificate.to_coer(self.value)
        self.id = self.hash(self.encoded)[-8:]

    def hash(self, data):
        return hashlib.new(self.digest.name, data).digest()

    def sign(self, data, certificate):
        ecdsa = ec.ECDSA(self.digest, deterministic_signing=True)
        r, s = decode_dss_signature(self.key.sign(self.hash(data) + self.hash(certificate), ecdsa))
        value = {"rSig": ("x-only", r.to_bytes(self.size)), "sSig": s.to_bytes(self.size)}
        return f"{self.curve}Signature", value

    def message(self, payload=b"hello", signer=None, **header):
        """A header field given as None is left out."""
        header = {"psid": 36, "generationTime": TAI_NOW * 10**6, **header}
        signed = {
            "payload": {"data": {"protocolVersion": 3, "content": ("unsecuredData", payload)}},
            "headerInfo": {name: value for name, value in header.items() if value is not None},
        }
        content = {
            "hashId": self.digest.name,
            "tbsData": signed,
            "signer": signer or ("certificate", [self.value]),
            "signature": self.sign(Schema.ToBeSignedData.to_coer(signed), self.encoded),
        }
        return data("signedData", content)


def data(kind, content):
    return Schema.Ieee1609Dot2Data.to_coer({"protocolVersion": 3, "content": (kind, content)})


def chain(curve="ecdsaNistP256", *, root=None, ca=None, leaf=None):
    """A root, a CA and an end entity, each with any fields that differ from a sound chain's."""
    top = Holder(None, curve, **{"certIssuePermissions": [grant(depth=2)], **(root or {})})
    middle = Holder(top, curve, **{"certIssuePermissions": [grant({"psid": 36})], **(ca or {})})
    return top, middle, Holder(middle, curve, **{"appPermissions": [CAM], **(leaf or {})})


PLACE = {"latitude": 487_758_000, "longitude": -91_829_000}
REGIONS = {
    "circle": ("circularRegion", {"center": PLACE, "radius": 500}),
    "rectangles": ("rectangularRegion", [{"northWest": PLACE, "southEast": PLACE}]),
    "polygon": ("polygonalRegion", [PLACE] * 3),
    "countries": (
        "identifiedRegion",
        [
            ("countryOnly", 276),
            ("countryAndRegions", {"countryOnly": 840, "regions": [6]}),
            (
                "countryAndSubregions",
                {"country": 840, "regionAndSubregions": [{"region": 6, "subregions": [37]}]},
            ),
        ],
    ),
}
_ENCRYPTION_KEY = {
    "supportedSymmAlg": "aes128Ccm",
    "publicKey": ("eciesNistP256", Holder(appPermissions=[CAM]).point),
}
FULL_HEADER = {
    "expiryTime": (TAI_NOW + 5) * 10**6,
    "generationLocation": PLACE | {"elevation": 4096},
    "p2pcdLearningRequest": b"abc",
    "missingCrlIdentifier": {"cracaId": b"abc", "crlSeries": 2},
    "encryptionKey": ("public", _ENCRYPTION_KEY),
    "inlineP2pcdRequest": [b"abc"],
}
_GROUP = {"jValue": bytes(4), "value": bytes(9)}
_IDS = (
    ("name", "Prüfstelle"),
    ("binaryId", b"\x01\x02"),
    ("linkageData", {"iCert": 1, "linkage-value": bytes(9)}),
    ("linkageData", {"iCert": 1, "linkage-value": bytes(9), "group-linkage-value": _GROUP}),
)


def elaborate_samples():
    """Self-signed certificates and a message that between them use every optional field."""
    ranges = (
        {"psid": 36, "sspRange": ("bitmapSspRange", {"sspValue": b"\1", "sspBitmask": b"\xff"})},
        {"psid": 37, "sspRange": ("opaque", [b"", b"ab"])},
        {"psid": 38, "sspRange": ("all", 0)},
    )
    holders = {
        name: Holder(
            curve=curve,
            id=certificate_id,
            region=region,
            assuranceLevel=b"\x80",
            appPermissions=[CAM],
            certIssuePermissions=[grant(*ranges, depth=2, chainLengthRange=-1, eeType=(0xC0, 8))],
            certRequestPermissions=[grant()],
            canRequestRollover=0,
            encryptionKey=_ENCRYPTION_KEY,
        )
        for (name, region), certificate_id, curve in zip(
            REGIONS.items(), _IDS, [*CURVES, "ecdsaNistP256"], strict=True
        )
    }
    samples = {name: holder.encoded for name, holder in holders.items()}
    return samples | {"full header": holders["polygon"].message(**FULL_HEADER)}
