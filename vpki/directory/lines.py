"""A line of roots, each the successor of the one before.

A successor's certificate encloses the link that its predecessor signed, and the link encloses the
predecessor. So both keys have signed for each other, and the newest root proves its whole line.
"""

from functools import lru_cache

from cryptography import x509

from vpki.errors import Code, Refusal
from vpki.keys import Signer
from vpki.period import Period
from vpki.x509.certificates import (
    common_name,
    issue_ca,
    key_of,
    load_certificate,
    names_a_root,
    period_of,
    require_issued_by,
    root_name,
    to_der,
)
from vpki.x509.enclosures import LINK, PREDECESSOR, enclosed

LONGEST_LINE = 16
Line = tuple[x509.Certificate, ...]  # oldest first


def load_root(data: bytes) -> x509.Certificate:
    root = load_certificate(data, "the root certificate")
    if not names_a_root(root) or root.subject != root.issuer:
        raise Refusal(Code.UNTRUSTED, f"the certificate of {common_name(root)} is not a root's own")
    require_issued_by(root, root, "the root certificate")
    return root


@lru_cache(maxsize=64)
def line_of(root: x509.Certificate) -> Line:
    """Of a root that `load_root` has checked. It ends with `root`."""
    line = [root]
    while link := link_to(line[0]):
        if len(line) == LONGEST_LINE:
            raise Refusal(Code.UNSUPPORTED, f"a line has at most {LONGEST_LINE} roots")
        if not is_link(link) or not is_same_root(link, line[0]):
            raise Refusal(Code.UNTRUSTED, f"no earlier root names {common_name(root)} as successor")
        line.insert(0, load_root(enclosed(link.extensions, PREDECESSOR)))
        require_issued_by(link, line[0], "the link certificate")
    # CRLs and issuers are found by name, so a partner's line must not take another root's.
    if line[1:] and any(x.subject != root_name(common_name(x), key_of(x)) for x in line):
        raise Refusal(Code.UNTRUSTED, f"a root in the line of {common_name(root)} is misnamed")
    return tuple(line)


def link_to(root: x509.Certificate) -> x509.Certificate | None:
    der = enclosed(root.extensions, LINK)
    return load_certificate(der, "the link certificate") if der else None


def is_link(certificate: x509.Certificate) -> bool:
    """Without this mark, a partner could pass its cross-certificate off as a link."""
    return bool(enclosed(certificate.extensions, PREDECESSOR))


def is_same_root(one: x509.Certificate, other: x509.Certificate) -> bool:
    return one.subject == other.subject and key_of(one) == key_of(other)


def has_root(line: Line, root: x509.Certificate) -> bool:
    return any(is_same_root(each, root) for each in line)


def continues(longer: Line, line: Line) -> bool:
    return len(longer) > len(line) and all(map(is_same_root, longer, line))


def issue_successor(
    old: x509.Certificate, old_key: Signer, new_key: Signer, period: Period
) -> x509.Certificate:
    key = new_key.public_key
    name = root_name(common_name(old), key)
    # Not from now: the link stays in every later chain, even if this clock is ahead.
    linked = Period(period_of(line_of(old)[0]).start, min(period.end, period_of(old).end))
    mark = x509.UnrecognizedExtension(PREDECESSOR, to_der(old))
    link = issue_ca(name, key, linked, old, old_key, path_length=None, enclosure=mark)
    proof = x509.UnrecognizedExtension(LINK, to_der(link))
    return issue_ca(name, key, period, None, new_key, path_length=None, enclosure=proof)


def issue_back_link(
    earlier: x509.Certificate, new: x509.Certificate, new_key: Signer
) -> x509.Certificate:
    """For stock tools and released units, which take it for a cross-certificate."""
    period = Period(period_of(new).start, min(period_of(new).end, period_of(earlier).end))
    return issue_ca(earlier.subject, key_of(earlier), period, new, new_key, path_length=None)
