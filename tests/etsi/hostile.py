"""What must hold for any bytes. Hypothesis and the fuzzer both drive it."""

import json
from contextlib import suppress

from evaluation.testbed.station import Station
from tests.its.hostile import RepeatableKey
from tests.its.pki import NOW, PCA_PERIOD, PROFILE, ROOT_PERIOD
from vpki.errors import Refusal
from vpki.etsi import certificates
from vpki.etsi.authorization import SharedRequest, read_authorization_request, tagged_key
from vpki.etsi.canonical_keys import read_canonical_key
from vpki.etsi.content import decode_signed
from vpki.etsi.describe import describe
from vpki.etsi.encryption import Encrypted
from vpki.etsi.enrolment import read_enrolment_request
from vpki.etsi.lists import AuthorityCrl, Holder, ListEntry, TrustList
from vpki.its.authorities import profile_psids
from vpki.its.certificates import decode_certificate
from vpki.its.curves import Key
from vpki.its.times import Validity
from vpki.keys import encode_key
from vpki.keys.encryption import SoftwareEncryptionKey

_SIGNER, _DECRYPTER = RepeatableKey.generate(), SoftwareEncryptionKey(RepeatableKey.generate())
_KEYS = _SIGNER.public_key, _DECRYPTER.public_key
_ROOT = certificates.root_certificate(
    _SIGNER, "root", Validity.within(ROOT_PERIOD), profile_psids(PROFILE)
)
_EA, _AA = (
    decode_certificate(certificates.etsi_certificate(_ROOT, _SIGNER, _KEYS, "ca", PCA_PERIOD, each))
    for each in (None, PROFILE)
)
_STATION = Station(b"car", _EA, _AA)
_FIRST = _STATION.enrolment(NOW)
_STATION.credential = certificates.enrolment_credential(
    "car", Key.of(_STATION.key.public_key), PCA_PERIOD, _EA, _SIGNER
)
_ENTRIES = [
    ListEntry(Holder.EA, _EA, ("http://a", "http://b")),
    ListEntry(Holder.AA, _AA, ("http://c",)),
    ListEntry(Holder.DC, None, ("http://d/",), roots=(bytes(8),)),
]


def _plain(request):
    return Encrypted.decode(request.body).decrypt(request._secret)


SAMPLES = {
    "encrypted": _FIRST.body,
    "enrolment": _plain(_FIRST),
    "renewal": _plain(_STATION.enrolment(NOW)),
    "authorization": _plain(_STATION.authorization(NOW, start=NOW)),
    "bare authorization": _plain(_STATION.authorization(NOW, private=False, proven=False)),
    "trust list": TrustList(NOW, False, 1, _ENTRIES, [bytes(8), "e"]).sign(_ROOT, _SIGNER, NOW),
    "crl": AuthorityCrl(NOW, NOW + 1, [bytes(8)]).sign(_ROOT, _SIGNER),
    "key": encode_key(_SIGNER.public_key),
}
_PROVEN = {read_enrolment_request(SAMPLES[name]).key for name in ("enrolment", "renewal")}
_TAGGED = {read_authorization_request(data).key for name, data in SAMPLES.items() if "auth" in name}


def check(data):
    """Nothing but `Refusal` is raised, and no key gets through that was not proven or tagged."""
    with suppress(Refusal):
        encrypted = Encrypted.decode(data)
        for wrapped in filter(None, encrypted.recipients.values()):
            assert encrypted.decrypt(wrapped.unwrap(_DECRYPTER, _EA.hash)) == SAMPLES["enrolment"]
    with suppress(Refusal):
        assert read_enrolment_request(data).key in _PROVEN
    with suppress(Refusal):
        request = read_authorization_request(data)
        assert request.key == tagged_key(request.tagged_keys) and request.key in _TAGGED
        assert SharedRequest.decode(request.shared.encoded) == request.shared
        decode_signed(request.signature, external=True)
    with suppress(Refusal):
        json.dumps(describe(data), allow_nan=False)
    with suppress(Refusal):
        assert len(read_canonical_key(data)) == 33
