"""Each authority issues its own TLS certificate, so that renewing one needs no root."""

from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from cryptography import x509
from django.conf import settings

from authority.node import LocalAuthority
from vpki.encoding.files import read_file, write_private
from vpki.encoding.pem import to_pem
from vpki.errors import SecmaceError
from vpki.keys import SoftwareKey
from vpki.transport.tls import (
    SERVER_CERTIFICATE_LIFETIME,
    host_name,
    issue_server_certificate,
    verify_server_certificate,
)
from vpki.x509.certificates import period_of, to_der


def certificate_file(local: LocalAuthority) -> Path:
    return Path(settings.SECMACE_HOME, "tls", f"{local.name}.pem")


def ensure_server_certificate(local: LocalAuthority, now: int) -> Path:
    """One PEM file with the TLS key and chain.

    It is renewed when a third of its life is left, and when the authority's addresses change.
    """
    return renew_certificate_file(
        certificate_file(local), local, now, settings.SECMACE_KEY_PASSPHRASE
    )


def renew_certificate_file(
    path: Path, local: LocalAuthority, now: int, passphrase: str | None
) -> Path:
    key = local.key_at(now)
    key.certificate.require(None, now)
    issuer = key.certificate.x509
    name, *others = (urlsplit(url).hostname or "" for url in local.record.urls)
    with suppress(SecmaceError, ValueError):
        leaf = x509.load_pem_x509_certificates(read_file(path))[0]
        verify_server_certificate(leaf, name, [issuer], now)
        needed = min(now + SERVER_CERTIFICATE_LIFETIME // 3, key.certificate.period.end - 1)
        names = leaf.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        if period_of(leaf).end >= needed and set(names) == set(map(host_name, [name, *others])):
            return path
    tls_key = SoftwareKey.generate()
    leaf = issue_server_certificate(
        tls_key.public_key, name, issuer, key.signer, now, other_hosts=others
    )
    chain = b"".join(to_pem("CERTIFICATE", to_der(c)) for c in (leaf, issuer))
    write_private(path, tls_key.to_pem(passphrase) + chain)
    return path
