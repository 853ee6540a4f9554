"""Another maker's EA and AA, beside the EA and the AA of the test's world."""

import hashlib

from evaluation.testbed.station import Station
from tests.etsi.rig import AA, EA
from tests.other_pkis.maker import Maker, ssp, tai
from tests.revocation.probes import secmace
from vpki.etsi.authorization import read_authorization_request
from vpki.etsi.encryption import ENCRYPTED, Encrypted, encrypt_answer, encrypt_to
from vpki.its.certificates import decode_certificate
from vpki.its.messages import decode_signed_data
from vpki.keys import SoftwareKey
from vpki.keys.encryption import SoftwareEncryptionKey


class _Partner:
    def __init__(self, endpoint, name, bits):
        self.endpoint, self.maker = endpoint, Maker(endpoint.world.now)
        secret = self.maker.car()
        key = {"supportedSymmAlg": "aes128Ccm", "publicKey": ("eciesNistP256", secret.point)}
        self.holder = self.maker.new_aa(name, appPermissions=[ssp(623, bits)], encryptionKey=key)
        self.certificate = decode_certificate(self.holder.encoded)
        self.file = endpoint.world.folder / f"{self.holder.id.hex()}.oer"
        self.file.write_bytes(self.holder.encoded)
        self._secret = SoftwareEncryptionKey(SoftwareKey(secret.key))

    def open(self, body):
        """What is encrypted to it, and the key for the answer."""
        encrypted = Encrypted.decode(body)
        key = encrypted.recipients[self.holder.id].unwrap(self._secret, self.certificate.hash)
        return encrypted.decrypt(key), key

    def sign(self, content, by=None, age=0):
        signer = "digest", self.holder.id
        return self.maker.signed(by or self.holder, content, 623, age, signer=signer)


class PartnerEa(_Partner):
    """It confirms every station, unless a test changes its attributes."""

    def __init__(self, endpoint, server):
        super().__init__(endpoint, "Alpha EA", "010e")
        self.url, server.answers["/ea"] = f"{server.url}/ea", self._answer
        self.code, self.confirms, self.signer, self.about = 0, confirming(), None, None
        self.requests = []  # decrypted

    def trusted(self):
        secmace("partner", "trust", self.file, "--url", self.url, "--at", AA)
        return self

    def station(self):
        credential = self.maker.car(self.holder, appPermissions=[ssp(623, "01c0")])
        station = Station(b"theirs", self.certificate, self.endpoint.certificate(AA))
        station.key, station.at = SoftwareKey(credential.key), (None, AA)
        station.credential = decode_certificate(credential.encoded)
        return station

    def _answer(self, body):
        plain, key = self.open(body)
        self.requests.append(plain)
        confirmed = b"" if self.code else self.confirms
        about = hashlib.sha256(self.about or body).digest()[:16]
        content = bytes([1, 0x88, 0x40 * bool(confirmed)]) + about + bytes([self.code]) + confirmed
        return encrypt_answer(self.sign(content, self.signer), key)


class PartnerAa(_Partner):
    def __init__(self, endpoint):
        super().__init__(endpoint, "Partner AA", "0132")

    def trusted(self):
        secmace("partner", "trust", self.file, "--at", EA)
        return self

    def request(self, station, **options):
        """What this AA passes on of a station's request."""
        ours, station.aa = station.aa, self.certificate
        body = station.authorization(self.endpoint.world.now, **options).body
        station.aa, asked = ours, read_authorization_request(self.open(body)[0])
        choice = b"\x80" if asked.signature.startswith(ENCRYPTED) else b"\x81"
        return b"\x01\x87\0" + asked.shared.encoded + choice + asked.signature

    def send(self, content, **signing):
        """The EA's code, and the attributes that it confirms."""
        ea, self.maker.now = self.endpoint.certificate(EA), self.endpoint.world.now
        self.sent, key = encrypt_to(ea, self.sign(content, **signing))
        self.answer = Encrypted.decode(self.endpoint.post(EA, self.sent).body).decrypt(key)
        (signed := decode_signed_data(self.answer)).verify(ea)
        assert signed.payload[:2] == b"\x01\x88"
        assert signed.payload[3:19] == hashlib.sha256(self.sent).digest()[:16]
        return signed.payload[19], signed.payload[20:]

    def ask(self, station, **options):
        return self.send(self.request(station, **options))


def confirming(start=None, count=0, unit="seconds", psid=36):
    """CertificateSubjectAttributes, with one PSID and perhaps a period."""
    permissions = bytes([1, 1, 0, 1, psid])
    if start is None:
        return b"\x04" + permissions
    duration = {"seconds": b"\x82", "hours": b"\x84"}[unit] + count.to_bytes(2)
    return b"\x24" + tai(start).to_bytes(4) + duration + permissions
