"""Taking in what a root has signed: certificates, cross-certificates, its successor and CRLs."""

from contextlib import suppress

from cryptography import x509

from authority import audit
from authority.issuance import kinds
from authority.keys import etsi_endpoints, rollover, trust_lists
from authority.keys.founding import subject_of
from authority.keys.server_certificates import ensure_server_certificate
from authority.models import AuthorityKey, NodeState
from authority.node import current_node, mixed_releases, stored_trust
from authority.node.configuration import new_roots, reconfigure, store_trust
from authority.revocation.crls import publish_due
from vpki.directory.etsi_endpoints import LISTS_LABEL
from vpki.directory.lines import has_root
from vpki.directory.root import ITS_LABEL, read_block
from vpki.directory.trust import LINK_FIRST, Trust, load_root
from vpki.encoding.pem import read_all_der
from vpki.errors import Code, Refusal, SecmaceError
from vpki.x509.certificates import common_name, load_certificate, names_a_root, to_der
from vpki.x509.crl import earlier_crls
from vpki.x509.identity import Role


def install(data: bytes, actor: str, now: int) -> list[str]:
    """Install everything in one file, or nothing. Returns a line for each thing that was new."""
    lists = read_block(data, LISTS_LABEL)
    certificates, crls, its_chain = _unpack(data, optional=bool(lists))
    roots = [c for c in certificates if names_a_root(c)]
    with reconfigure(now) as state:
        own = next((c for c in roots if c.subject == c.issuer), None)
        done = _install_root(state, own) if own and state.root is None else []
        before = stored_trust()
        if before is None:
            raise Refusal(Code.UNTRUSTED, "install this node's root certificate first")
        trust = before.extended(map(to_der, roots), [])
        for certificate in sorted(roots, key=lambda c: c.subject != c.issuer):  # the cause first
            trust.check_statement(to_der(certificate))
        done += new_roots(before, trust)
        done += [
            f"the cross-certificate for {common_name(each)}"
            for each in trust.cross_certificates
            if each not in before.cross_certificates and not has_root(trust.line, each)
        ]
        for der in crls:
            try:
                issuer, new = trust.check_crl(der)
            except Refusal as refusal:
                raise Refusal(refusal.code, f"{refusal.detail}; {LINK_FIRST}") from None
            old = trust.crls.get(issuer)
            if old is None or old.crl.number < new.crl.number:
                done.append(f"root CRL {new.crl.number}")
            elif old.crl.number > new.crl.number and not certificates:
                raise Refusal(Code.STALE, f"the node already has a newer CRL, {old.crl.number}")
        trust = trust.extended([], [*crls, *(each for der in crls for each in earlier_crls(der))])
        if state.upgrading and state.root != to_der(trust.root):
            raise mixed_releases.refusal("a new root")
        store_trust(state, trust)
        state.save()
        owners = {}  # the other lines are about the node as a whole
        for der in (to_der(each) for each in certificates if not names_a_root(each)):
            for line in _install_authority(trust, der, its_chain, now):
                done.append(line)
                owners[line] = trust.certify(der, its_chain).subject.name
        if lists:
            done += _install_lists(state, lists.decode(errors="replace"), bool(certificates))
        for line in done:
            audit.record(owners.get(line, ""), actor, "installed", "", line, now)
    for local in current_node().authorities():
        # The schedule tries both again, and a key that is lost must not block its own replacement.
        with suppress(SecmaceError):
            publish_due(local, now)
        if local.entry.revoked_keys:  # peers refuse the old TLS certificate from this moment
            with suppress(SecmaceError):
                ensure_server_certificate(local, now)
    return done


def _install_lists(state: NodeState, token: str, in_bundle: bool) -> list[str]:
    lists, old = trust_lists.verify_lists(token), trust_lists.current_lists()
    if old and old.number > lists.number and not in_bundle:
        raise Refusal(Code.STALE, f"the node already has newer ETSI lists, {old.number}")
    return trust_lists.store_lists(state, token, lists)


def _unpack(data: bytes, optional: bool) -> tuple[list[x509.Certificate], list[bytes], list[bytes]]:
    certificates, crls, its_chain = [], [], []
    if optional and not (read_block(data, "CERTIFICATE") or read_block(data, "X509 CRL")):
        return [], [], []
    for der in read_all_der(data, "the file", "CERTIFICATE", "X509 CRL"):
        try:
            x509.load_der_x509_crl(der)
            crls.append(der)
        except (ValueError, x509.InvalidVersion):
            certificates.append(load_certificate(der, "the file"))
    if ITS_LABEL.encode() in data.replace(b"\0", b""):
        with suppress(Refusal):  # its absence is reported if the authority needs it
            its_chain = read_all_der(data, "the file", ITS_LABEL)
    return certificates, crls, its_chain


def _install_root(state: NodeState, root: x509.Certificate) -> list[str]:
    state.root = to_der(load_root(to_der(root)))
    state.save()
    return [f"the root certificate of {common_name(root)}"]


def _install_authority(trust: Trust, der: bytes, its_chain: list[bytes], now: int) -> list[str]:
    certificate = trust.certify(der, its_chain)
    name = certificate.subject.name
    key = AuthorityKey.objects.filter(key_id=certificate.key_id).first()
    if key is None or certificate.subject != subject_of(key):
        raise Refusal(Code.NOT_FOUND, f"this node did not ask for this certificate of {name}")
    if key.certificate == der:
        return []
    if key.certificate is not None:
        raise Refusal(Code.CONFLICT, f"this key of {name} already has a certificate")
    certificate.require(None, now)
    if trust.is_revoked(certificate):
        raise Refusal(Code.REVOKED, f"the certificate of {name} is revoked")
    authority = key.authority
    if authority.identifier not in ("", certificate.authority_id):
        raise Refusal(Code.CONFLICT, f"the certificate is not from the root that certified {name}")
    etsi_endpoints.require_own_endpoint(key, certificate)
    if (authority.profile["format"] != "x509" or bool(key.encryption_location)) != bool(its_chain):
        raise Refusal(Code.MALFORMED, f"the file's IEEE 1609.2 certificates do not suit {name}")
    rollover.schedule(key, certificate, trust, now)
    key.certificate = der
    key.its_certificate, key.its_root = its_chain or (None, None)
    if authority.role == Role.PCA:
        kinds.set_first_profile(key)
    key.save()
    authority.identifier = certificate.authority_id
    authority.save(update_fields=["identifier"])
    if key.generation == 1:
        return [f"the certificate of {name}"]
    return [rollover.describe_turn(key, now)]
