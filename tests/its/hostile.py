"""What must hold for any bytes. Hypothesis and the fuzzer both drive it."""

import json
from contextlib import suppress
from itertools import count

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from tests.its import foreign
from tests.its.pki import FORMAT, NOW, Pki
from vpki.errors import Refusal
from vpki.its.certificates import decode_certificate
from vpki.its.crls import decode_crl_contents
from vpki.its.describe import describe
from vpki.its.verification import verify_certificate, verify_message, verify_own_signature
from vpki.keys import CURVE, SoftwareKey


class RepeatableKey(SoftwareKey):
    """The same samples on every run, so that a failing input can be replayed."""

    _secrets = count(0x5EC)

    @classmethod
    def generate(cls):
        return cls(ec.derive_private_key(next(cls._secrets), CURVE))

    def sign(self, data):
        return self.private_key.sign(data, ec.ECDSA(hashes.SHA256(), deterministic_signing=True))


PKI = Pki(new_key=RepeatableKey.generate)
PSEUDONYM, _KEY = PKI.pseudonym()
PAYLOAD = b"brake"
_IDENTIFIERS = FORMAT.crl_identifiers(PSEUDONYM)
SAMPLES = {
    "root": PKI.root,
    "pca": PKI.pca,
    "pseudonym": PSEUDONYM.encoded,
    "message": FORMAT.sign_message(PSEUDONYM, _KEY, PAYLOAD, NOW),
    "digest message": FORMAT.sign_message(PSEUDONYM, _KEY, PAYLOAD, NOW, attach=False),
    "crl": PKI.crl(_IDENTIFIERS),
    **foreign.elaborate_samples(),
}
_TRUST = {"anchors": [PKI.root], "certificates": [PKI.pca], "now": NOW}


def check(data):
    """Nothing but `Refusal` is raised, and nothing is accepted that was not signed."""
    with suppress(Refusal):
        decode_crl_contents(data)
    try:
        summary = describe(data)
    except Refusal:
        summary = {"kind": None}
    json.dumps(summary, allow_nan=False)
    with suppress(Refusal):
        certificate = decode_certificate(data)
        assert decode_certificate(certificate.encoded) == certificate
    with suppress(Refusal):
        pseudonym = FORMAT.read(data)
        FORMAT.verify(pseudonym, PKI.issuer)
        assert FORMAT.crl_identifiers(pseudonym) == _IDENTIFIERS
    with suppress(Refusal):
        message = FORMAT.read_message(data, {FORMAT.reference(PSEUDONYM): PSEUDONYM}.get)
        assert (message.payload, message.time, message.pseudonym) == (PAYLOAD, NOW, PSEUDONYM)
    with suppress(Refusal):
        assert [e.identifier for e in FORMAT.read_crl(data, PKI.issuer).entries] == _IDENTIFIERS
    if summary["kind"] == "certificate":
        with suppress(Refusal):
            verify_certificate(data, anchors=[data], now=NOW)
        with suppress(Refusal):
            identifiers = verify_certificate(data, **_TRUST).certificate.crl_identifiers
            genuine = (PKI.root, PKI.pca, PSEUDONYM.encoded)
            assert identifiers in [decode_certificate(c).crl_identifiers for c in genuine]
    elif summary["kind"]:
        with suppress(Refusal):
            verify_own_signature(data)
            assert verify_message(data, max_age=1, **_TRUST).payload == PAYLOAD
