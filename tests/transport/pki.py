"""A root, an authority under it, and the certificates that the authority issues."""

import time
from dataclasses import dataclass
from datetime import UTC, datetime

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding

from vpki.encoding.files import write_private
from vpki.keys import SoftwareKey
from vpki.transport import ClientIdentity
from vpki.transport.tls import issue_server_certificate

DAY = 86400


def pem(certificate):
    return certificate.public_bytes(Encoding.PEM)


@dataclass
class Holder:
    key: SoftwareKey
    certificate: x509.Certificate

    @property
    def identity(self):
        return ClientIdentity(self.certificate.public_bytes(Encoding.DER), self.key)


def certify(name, issuer=None, *extensions, start=-90 * DAY, end=90 * DAY):
    key, now = SoftwareKey.generate(), int(time.time())
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    signer = issuer.key if issuer else key
    builder = x509.CertificateBuilder(
        issuer.certificate.subject if issuer else subject,
        subject,
        key.public_key,
        x509.random_serial_number(),
        datetime.fromtimestamp(now + start, UTC),
        datetime.fromtimestamp(now + end, UTC),
    )
    for extension in (
        x509.SubjectKeyIdentifier.from_public_key(key.public_key),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key),
        *extensions,
    ):
        builder = builder.add_extension(extension, isinstance(extension, x509.BasicConstraints))
    return Holder(key, builder.sign(signer.private_key, hashes.SHA256()))


def new_authority(name, issuer=None, **period):
    usage = x509.KeyUsage(True, False, False, False, False, True, True, False, False)
    return certify(name, issuer, x509.BasicConstraints(True, None), usage, **period)


def new_server(authority, host="127.0.0.1", age=0):
    key, now = SoftwareKey.generate(), int(time.time()) - age
    return Holder(
        key,
        issue_server_certificate(key.public_key, host, authority.certificate, authority.key, now),
    )


def write_tls_file(path, server, authority, passphrase=None):
    chain = pem(server.certificate) + pem(authority.certificate)
    write_private(path, server.key.to_pem(passphrase) + chain)
    return path
