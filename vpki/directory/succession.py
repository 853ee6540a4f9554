"""Giving a root's folder its next root."""

from collections.abc import Sequence

from msgspec import Struct

from vpki.directory import lines
from vpki.directory.etsi_endpoints import LINK_FILE, LISTS_FILE, ROOT_FILE, EtsiEndpoints
from vpki.directory.root import BACKDATE, LINE_VERSION, NEXT_ROOT_FILE, X509_LINKS_FILE, Root
from vpki.encoding import wire
from vpki.encoding.files import read_file, write_private
from vpki.encoding.pem import to_pem
from vpki.errors import Code, Refusal
from vpki.etsi.certificates import root_certificate
from vpki.etsi.links import sign_link
from vpki.its.authorities import check_psids
from vpki.its.certificates import decode_certificate
from vpki.its.times import Validity
from vpki.keys.custody import create_key, is_in_hsm, open_key
from vpki.period import DAY, Period
from vpki.x509.certificates import common_name, period_of, to_der

LINK_BUNDLE = "root-link.pem"


class _NextRoot(Struct):
    """Stored before anything changes. So a crash cannot lead to two successors."""

    key: str
    earlier_keys: list[str]
    files: dict[str, bytes]


def roll(
    root: Root, now: int, *, days: int, psids: Sequence[int] = (), token: str | None = None
) -> bool:
    """Add `psids` to what the root allows. Returns False if it only finished an earlier attempt."""
    path = root.folder / NEXT_ROOT_FILE
    with root.locked():
        if is_new := not path.exists():
            write_private(path, wire.encode(_prepare(root, now, days, psids, token)))
        _finish(root, wire.decode(read_file(path), _NextRoot, str(path)), now)
        path.unlink()
    return is_new


def granted_psids(root: Root) -> list[int]:
    """Those that pseudonyms may carry, which a root's first grant has."""
    grant = decode_certificate(read_file(root.folder / "root.oer")).grants[0]
    return [each.psid for each in grant.ranges or ()]


def _prepare(root: Root, now: int, days: int, more: Sequence[int], token: str | None) -> _NextRoot:
    index, old_key, old = root.index(), root.open_key(), root.certificate
    line, psids = lines.line_of(old), [*granted_psids(root), *more]
    period = Period(max(now - BACKDATE - DAY, period_of(line[0]).start), now + days * DAY)
    check_psids(psids)
    # Any of them, or a successor with wrong dates would be the end of a line that is still in use.
    if not any(now in period_of(each) for each in line):
        detail = f"the root is valid in {period_of(old)} only, so it can name no successor now"
        raise Refusal(Code.EXPIRED, detail)
    if len(line) == lines.LONGEST_LINE:
        raise Refusal(Code.UNSUPPORTED, f"a line has at most {lines.LONGEST_LINE} roots")
    old_etsi = EtsiEndpoints(root.folder, old_key).root_certificate()
    # The label in a token's URI is replaced, so the old key's names its token.
    token = token or (index.key if is_in_hsm(index.key) else None)
    location, key = create_key(root.folder, "root", root.passphrase, token)
    new = lines.issue_successor(old, old_key, key, period)
    etsi = root_certificate(key, common_name(old), Validity.within(period), psids)
    end = decode_certificate(old_etsi).validity.period.end
    link = sign_link(old_etsi, old_key, etsi, key, end, now)
    back = [lines.issue_back_link(x, new, key) for x in line if now in period_of(x)]
    forward = filter(None, map(lines.link_to, (*line, new)))

    kept = root.folder_of(len(line) - 1).relative_to(root.folder)
    names = ("root.pem", "root.crl", "root.oer", ROOT_FILE)
    files = {str(kept / name): read_file(root.folder / name) for name in names}
    files |= {str(kept / LINK_FILE): link, LINK_FILE: link, "root.oer": etsi, ROOT_FILE: etsi}
    files[X509_LINKS_FILE] = b"".join(to_pem("CERTIFICATE", to_der(c)) for c in (*forward, *back))
    files["root.pem"] = to_pem("CERTIFICATE", to_der(new))
    return _NextRoot(location, [*index.earlier_keys, index.key], files)


def _finish(root: Root, new: _NextRoot, now: int) -> None:
    """It may be run any number of times."""
    index, folder = root.index(), root.folder
    signer = open_key(folder, new.key, root.passphrase)
    index.version, index.key, index.earlier_keys = LINE_VERSION, new.key, new.earlier_keys
    root.save(index)
    for name, content in new.files.items():
        write_private(folder / name, content)
    crls = root.sign_lists(index, signer, now)
    root.save(index)
    for path, encoded in crls.items():
        write_private(path, encoded)
    # The links first, or OpenSSL would end a chain at the new root, trusted or not.
    bundle = new.files[X509_LINKS_FILE] + new.files["root.pem"]
    bundle += to_pem("X509 CRL", crls[folder / "root.crl"])
    if (folder / LISTS_FILE).exists():
        bundle += read_file(folder / LISTS_FILE)
    write_private(folder / LINK_BUNDLE, bundle)
