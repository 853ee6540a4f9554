"""What one root vouches for: its own authorities, and those of roots that it cross-certifies."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from cryptography import x509

from vpki.errors import Code, Refusal
from vpki.its.authorities import verify_chain
from vpki.keys import key_id
from vpki.period import Period
from vpki.revocation import Crl
from vpki.x509.certificates import (
    common_name,
    is_ca,
    key_of,
    load_certificate,
    names_a_root,
    period_of,
    require_issued_by,
    serial_bytes,
    to_der,
)
from vpki.x509.crl import read_crl
from vpki.x509.identity import AuthorityCertificate, Subject


def load_root(data: bytes) -> x509.Certificate:
    root = load_certificate(data, "the root certificate")
    if not names_a_root(root) or root.subject != root.issuer:
        raise Refusal(Code.UNTRUSTED, f"the certificate of {common_name(root)} is not a root's own")
    require_issued_by(root, root, "the root certificate")
    return root


@dataclass(frozen=True, slots=True)
class RootCrl:
    encoded: bytes
    crl: Crl
    serials: frozenset[bytes]


class Trust:
    """Cross-certificates and CRLs may come from anyone: those that do not verify are left out.

    Trust goes one hop. A root that ours cross-certifies cannot bring in a third.
    """

    def __init__(
        self,
        root: x509.Certificate,
        cross_certificates: Iterable[bytes] = (),
        crls: Iterable[bytes] = (),
    ) -> None:
        self.root = root
        self.cross_certificates: list[x509.Certificate] = []
        for der in dict.fromkeys(cross_certificates):
            with suppress(Refusal):
                self.cross_certificates.append(self.check_cross_certificate(der))
        self.crls: dict[x509.Name, RootCrl] = {}
        for der in dict.fromkeys(crls):
            with suppress(Refusal):
                issuer, new = self.check_crl(der)
                if issuer not in self.crls or self.crls[issuer].crl.number < new.crl.number:
                    self.crls[issuer] = new
        self._contents = (root, *self.cross_certificates, *self.encoded_crls)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trust) and self._contents == other._contents

    def __hash__(self) -> int:
        return hash(self._contents)

    @property
    def encoded_cross_certificates(self) -> list[bytes]:
        return [to_der(certificate) for certificate in self.cross_certificates]

    @property
    def encoded_crls(self) -> list[bytes]:
        return [crl.encoded for crl in self.crls.values()]

    def extended(self, cross_certificates: Iterable[bytes], crls: Iterable[bytes]) -> "Trust":
        """With what is new in these. Leaving out a CRL, or sending an old one, undoes nothing."""
        return Trust(
            self.root,
            [*self.encoded_cross_certificates, *cross_certificates],
            [*self.encoded_crls, *crls],
        )

    def check_cross_certificate(self, der: bytes) -> x509.Certificate:
        certificate = load_certificate(der, "the cross-certificate")
        require_issued_by(certificate, self.root, "the cross-certificate")
        if not names_a_root(certificate) or certificate.subject == self.root.subject:
            raise Refusal(Code.UNTRUSTED, "the certificate does not name another root")
        return certificate

    def check_crl(self, der: bytes) -> tuple[x509.Name, RootCrl]:
        for root in (self.root, *self.cross_certificates):
            with suppress(Refusal):
                crl = read_crl(der, root)
                serials = frozenset(entry.identifier for entry in crl.entries)
                return root.subject, RootCrl(der, crl, serials)
        raise Refusal(Code.UNTRUSTED, "the CRL is not signed by a trusted root")

    def certify(self, der: bytes, its_chain: Sequence[bytes] = ()) -> AuthorityCertificate:
        """The authority that a trusted root names in `der`. `is_revoked` says if it still does."""
        certificate = load_certificate(der, "the authority's certificate")
        name = common_name(certificate)
        root = self._root_of(certificate)
        require_issued_by(certificate, root, f"the certificate of {name}")
        if not is_ca(certificate):
            raise Refusal(Code.UNTRUSTED, f"the certificate of {name} is not an authority's")
        subject, key = Subject.from_name(certificate.subject), key_of(certificate)
        periods = [period_of(certificate), period_of(root), period_of(self.root)]
        if its_chain:
            periods.append(verify_chain(its_chain, key, key_of(root)))
        # The root's start does not count: a cross-certificate is younger than what it vouches for.
        start, end = periods[0].start, min(period.end for period in periods)
        if end <= start:
            raise Refusal(Code.EXPIRED, f"the root of {name} expired before it certified it")
        return AuthorityCertificate(
            authority_id=subject.authority_id(key_of(root)),
            key_id=key_id(key),
            subject=subject,
            public_key=key,
            period=Period(start, end),
            x509=certificate,
            der=to_der(certificate),
            its_chain=tuple(its_chain),
        )

    def is_revoked(self, certificate: AuthorityCertificate) -> bool:
        return self._is_listed(certificate.x509) or self._is_listed(self._root_of(certificate.x509))

    def revoked_at(self, certificate: AuthorityCertificate) -> int:
        """When its own root revoked it, or 0."""
        known, serial = self.crls.get(certificate.x509.issuer), serial_bytes(certificate.x509)
        entries = known.crl.entries if known else ()
        return next((entry.revoked_at for entry in entries if entry.identifier == serial), 0)

    def _root_of(self, certificate: x509.Certificate) -> x509.Certificate:
        roots = [
            r for r in (self.root, *self.cross_certificates) if r.subject == certificate.issuer
        ]
        if not roots:
            name = common_name(certificate) or "the certificate"
            raise Refusal(Code.UNTRUSTED, f"{name} is not certified by a trusted root")
        # Trust that was withdrawn can be given again by a new cross-certificate.
        return max(roots, key=lambda root: (not self._is_listed(root), period_of(root).end))

    def _is_listed(self, certificate: x509.Certificate) -> bool:
        crl = self.crls.get(certificate.issuer)
        return crl is not None and serial_bytes(certificate) in crl.serials
