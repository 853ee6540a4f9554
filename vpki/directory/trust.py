"""What a line of roots vouches for: its own authorities, and those of lines it cross-certifies."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from cryptography import x509

from vpki.directory.lines import Line, continues, has_root, is_link, line_of
from vpki.directory.lines import load_root as load_root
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

LINK_FIRST = "after `roll_root`, install root-link.pem first"


@dataclass(frozen=True, slots=True)
class RootCrl:
    encoded: bytes
    crl: Crl
    serials: frozenset[bytes]


class Trust:
    """Cross-certificates and CRLs may come from anyone: those that do not verify are left out.

    Trust goes one hop. A root that ours cross-certifies cannot bring in a third.
    Successors, ours and partners', come among the cross-certificates. Of two, the first counts.
    """

    def __init__(
        self,
        root: x509.Certificate,
        cross_certificates: Iterable[bytes] = (),
        crls: Iterable[bytes] = (),
    ) -> None:
        offered, successors = [], []
        for der in dict.fromkeys(cross_certificates):
            with suppress(Refusal):
                certificate = load_certificate(der, "the cross-certificate")
                if certificate.subject != certificate.issuer:
                    offered.append(certificate)
                elif len(line := line_of(load_root(der))) > 1:
                    successors.append(line)
        self.line = line_of(root)
        for line in successors:
            if continues(line, self.line):
                self.line = line
        self.root = self.line[-1]
        self.cross_certificates: list[x509.Certificate] = []
        for certificate in offered:
            with suppress(Refusal):
                self.cross_certificates.append(self._check_cross_certificate(certificate))
        self._lines = [self.line]
        for line in successors:
            self._follow_partner(line)
        self.successors = [line[-1] for line in self._lines if line[1:]]
        self._lines += [(c,) for c in self.cross_certificates if not self.knows(c)]
        self.crls: dict[x509.Name, RootCrl] = {}
        for der in dict.fromkeys(crls):
            with suppress(Refusal):
                issuer, new = self.check_crl(der)
                if issuer not in self.crls or self.crls[issuer].crl.number < new.crl.number:
                    self.crls[issuer] = new
        self._contents = (self.root, *self.encoded_cross_certificates, *self.encoded_crls)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trust) and self._contents == other._contents

    def __hash__(self) -> int:
        return hash(self._contents)

    @property
    def encoded_cross_certificates(self) -> list[bytes]:
        return [to_der(certificate) for certificate in self.successors + self.cross_certificates]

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

    def knows(self, root: x509.Certificate) -> bool:
        return any(has_root(line, root) for line in self._lines)

    def check_statement(self, der: bytes) -> None:
        """Say why a root or a cross-certificate that an operator gave was left out, if it was."""
        certificate = load_certificate(der, "the cross-certificate")
        if certificate.subject != certificate.issuer:
            # The links inside a partner's line come with its new root, and add nothing to it.
            among = (line for line in self._lines[1:] if has_root(line, certificate))
            if not any(root.subject == certificate.issuer for line in among for root in line):
                self._check_cross_certificate(certificate)
        elif not self.knows(root := load_root(der)):
            own = common_name(self.root)
            detail = f"the root here is {own}; trust in another takes `cross_certify`"
            if self.knows(line_of(root)[0]):
                detail = f"the root {common_name(root)} already has a different successor"
            raise Refusal(Code.CONFLICT, detail)

    def check_cross_certificate(self, der: bytes) -> x509.Certificate:
        return self._check_cross_certificate(load_certificate(der, "the cross-certificate"))

    def _check_cross_certificate(self, certificate: x509.Certificate) -> x509.Certificate:
        issuer = next((x for x in self.line if x.subject == certificate.issuer), self.root)
        require_issued_by(certificate, issuer, "the cross-certificate")
        if not names_a_root(certificate) or certificate.subject == issuer.subject:
            raise Refusal(Code.UNTRUSTED, "the certificate does not name another root")
        if is_link(certificate) and not has_root(self.line, certificate):
            detail = f"the link names a root that is not the known successor; {LINK_FIRST}"
            raise Refusal(Code.UNTRUSTED, detail)
        return certificate

    def _follow_partner(self, line: Line) -> None:
        met = [held for held in self._lines if any(has_root(held, root) for root in line)]
        if not met:
            if any(has_root(line, certificate) for certificate in self.cross_certificates):
                self._lines.append(line)
        elif len(met) == 1 and met[0] is not self.line and continues(line, met[0]):
            self._lines[self._lines.index(met[0])] = line

    def check_crl(self, der: bytes) -> tuple[x509.Name, RootCrl]:
        for root in (root for line in self._lines for root in line):
            with suppress(Refusal):
                crl = read_crl(der, root)
                serials = frozenset(entry.identifier for entry in crl.entries)
                return root.subject, RootCrl(der, crl, serials)
        raise Refusal(Code.UNTRUSTED, "the CRL is not signed by a trusted root")

    def certify(self, der: bytes, its_chain: Sequence[bytes] = ()) -> AuthorityCertificate:
        """The authority that a trusted root names in `der`. `is_revoked` says if it still does."""
        certificate = load_certificate(der, "the authority's certificate")
        name = common_name(certificate)
        line, root = self._issuer_of(certificate)
        require_issued_by(certificate, root, f"the certificate of {name}")
        if not is_ca(certificate):
            raise Refusal(Code.UNTRUSTED, f"the certificate of {name} is not an authority's")
        subject, key = Subject.from_name(certificate.subject), key_of(certificate)
        periods = [period_of(certificate), period_of(root), period_of(self._voucher(line))]
        if its_chain:
            periods.append(verify_chain(its_chain, key, key_of(root)))
        # The root's start does not count: a cross-certificate is younger than what it vouches for.
        start, end = periods[0].start, min(period.end for period in periods)
        if end <= start:
            raise Refusal(Code.EXPIRED, f"the root of {name} expired before it certified it")
        return AuthorityCertificate(
            authority_id=subject.authority_id(key_of(line[0])),
            key_id=key_id(key),
            subject=subject,
            public_key=key,
            period=Period(start, end),
            x509=certificate,
            der=to_der(certificate),
            its_chain=tuple(its_chain),
            first_root=key_id(key_of(line[0])),
        )

    def is_revoked(self, certificate: AuthorityCertificate) -> bool:
        line, _ = self._issuer_of(certificate.x509)
        return self._is_listed(certificate.x509) or self._is_listed(self._voucher(line))

    def revoked_at(self, certificate: AuthorityCertificate) -> int:
        """When its own line of roots revoked it, or 0."""
        serial = serial_bytes(certificate.x509)
        entries = (
            entry for known in self._crls_of(certificate.x509) for entry in known.crl.entries
        )
        return next((entry.revoked_at for entry in entries if entry.identifier == serial), 0)

    def path_from(self, certificate: x509.Certificate) -> list[x509.Certificate]:
        """With these, a stock tool gets from an authority's certificate to the newest root."""
        known = [c for c in self.cross_certificates if not is_link(c)]
        direct = [c for c in known if c.subject == certificate.issuer]
        return direct + [c for c in known if any(c.subject == x.issuer for x in direct)]

    def _issuer_of(self, certificate: x509.Certificate) -> tuple[Line, x509.Certificate]:
        for line in self._lines:
            for root in line:
                if root.subject == certificate.issuer:
                    # The end of a cross-certificate that has been replaced must not count.
                    return line, root if line[1:] else self._voucher(line)
        name = common_name(certificate) or "the certificate"
        raise Refusal(Code.UNTRUSTED, f"{name} is not certified by a trusted root")

    def _voucher(self, line: Line) -> x509.Certificate:
        """On which trust in `line` rests. A cross-certificate for one root covers its line."""
        if line is self.line:
            return max(line, key=lambda root: period_of(root).end)
        # Trust that was withdrawn can be given again by a new cross-certificate.
        found = (c for c in self.cross_certificates if has_root(line, c))
        return max(found, key=lambda c: (not self._is_listed(c), period_of(c).end))

    def _crls_of(self, certificate: x509.Certificate) -> list[RootCrl]:
        """Its issuer's, and those of later roots: they revoke even if the issuer's key is gone."""
        for line in self._lines:
            names = [root.subject for root in line]
            if certificate.issuer in names:
                later = names[names.index(certificate.issuer) :]
                return [self.crls[name] for name in later if name in self.crls]
        return []

    def _is_listed(self, certificate: x509.Certificate) -> bool:
        serial = serial_bytes(certificate)
        return any(serial in known.serials for known in self._crls_of(certificate))
