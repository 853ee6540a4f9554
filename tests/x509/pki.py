"""A PCA certified by the library's builder, and OpenSSL as the judge."""

import subprocess
from contextlib import suppress

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding
from hypothesis import seed, settings
from hypothesis import strategies as st

from tests.support.programs import require_program
from vpki.encoding.pem import to_pem
from vpki.errors import Refusal
from vpki.formats.base import Issuer
from vpki.formats.x509 import X509Format
from vpki.hashes import digest
from vpki.keys import SoftwareKey, encode_key
from vpki.period import DAY, Period, to_datetime
from vpki.profile import Profile
from vpki.x509.identity import AuthorityCertificate, Role, Subject

FORMAT = X509Format()
NOW = 1_800_000_000
YEAR_2050 = 2_524_608_000
SLOT = Period(NOW, NOW + 60)
IK = bytes(range(32))
PCA_PERIOD = Period(NOW - DAY, YEAR_2050 + 400 * DAY)
CRL_URL = "https://pca.example/v1/crl"


class Pki:
    def __init__(self, name="pca"):
        self.key = SoftwareKey.generate()
        public_key, subject = self.key.public_key, Subject(name, Role.PCA, "home", "0")
        # Not a hash of the key, so that a test sees whether it is copied or computed.
        self.key_identifier = digest("test", encode_key(public_key))[:20]
        usage = x509.KeyUsage(True, False, False, False, False, True, True, False, False)
        self.certificate = self.sign(
            x509.CertificateBuilder(subject.to_name(), subject.to_name(), public_key, 1)
            .not_valid_before(to_datetime(PCA_PERIOD.start))
            .not_valid_after(to_datetime(PCA_PERIOD.end - 1))
            .add_extension(x509.BasicConstraints(True, None), True)
            .add_extension(usage, True)
            .add_extension(x509.SubjectKeyIdentifier(self.key_identifier), False)
        )
        self.authority_key = x509.AuthorityKeyIdentifier(self.key_identifier, None, None)
        der = self.certificate.public_bytes(Encoding.DER)
        authority = AuthorityCertificate(
            "0", "0", subject, public_key, PCA_PERIOD, self.certificate, der
        )
        self.issuer = Issuer(authority, Profile(), CRL_URL)
        self.mint = FORMAT.minter(self.issuer, self.key)

    def sign(self, builder):
        return builder.sign(self.key.private_key, hashes.SHA256())

    def pseudonym(self, period=SLOT, ik=None):
        key = SoftwareKey.generate()
        spki = encode_key(key.public_key)
        return FORMAT.read(self.mint(spki, period, ik or digest("test", spki))), key

    def save(self, directory, **pseudonyms):
        files = {name: pseudonym.encoded for name, pseudonym in pseudonyms.items()}
        for name, der in {"pca": self.issuer.certificate.der, **files}.items():
            (directory / f"{name}.pem").write_bytes(to_pem("CERTIFICATE", der))


def openssl(directory, command, *, succeeds=True):
    result = subprocess.run(
        [require_program("openssl"), *command.split()],
        cwd=directory,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=30,
    )
    assert (result.returncode == 0) == succeeds, result.stdout
    return result.stdout


def seeded(test):
    return seed(1)(settings(max_examples=200, deadline=None, database=None)(test))


@st.composite
def damaged(draw, original):
    """`original` with a few spans replaced, or bytes that have nothing to do with it."""
    data = bytearray(original)
    edits = st.tuples(st.integers(0, len(data)), st.integers(0, 4), st.binary(max_size=4))
    for start, length, replacement in draw(st.lists(edits, min_size=1, max_size=3)):
        data[start : start + length] = replacement
    return draw(st.sampled_from([bytes(data)] * 3 + [draw(st.binary(max_size=80))]))


def each_bit_flipped(original):
    number = int.from_bytes(original)
    return ((number ^ 1 << bit).to_bytes(len(original)) for bit in range(8 * len(original)))


def outcome(function, *arguments, error=Refusal):
    """The result, or None if it was refused. Any other exception fails the test."""
    with suppress(error):
        return function(*arguments)
    return None
