"""The root's part in ETSI TS 102 941: certifying EAs and AAs, and listing them for stations."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import msgspec
from msgspec import Struct, structs

from vpki.directory.entries import check_url
from vpki.encoding import wire
from vpki.encoding.files import read_file, write_private
from vpki.encoding.pem import to_pem
from vpki.errors import Code, Refusal, SecmaceError
from vpki.etsi import certificates as etsi
from vpki.etsi.lists import SEQUENCES, AuthorityCrl, Holder, ListEntry, TrustList
from vpki.its.certificates import Certificate, decode_certificate
from vpki.its.curves import Key
from vpki.its.messages import decode_signed_data
from vpki.keys import PublicKey, Signer, decode_key, jws, key_id
from vpki.period import DAY, Period
from vpki.profile import Profile
from vpki.x509.identity import Role, Subject

ETSI_REQUEST_LABEL, LISTS_LABEL = "SECMACE ETSI DOOR", "SECMACE ETSI LISTS"
LISTS_FILE, ROOT_FILE, LINK_FILE = "etsi-lists.pem", "etsi-root.oer", "etsi-link.oer"
ENROLMENT_PATH, AUTHORIZATION_PATH = "enrolment", "authorization"
_DELTAS_KEPT = 16
_VERSION = 1


class EtsiRequest(jws.Claims, frozen=True, kw_only=True):
    """It goes to the root beside an authority's CSR, signed with the same key."""

    KIND = "etsi-door"

    url: str
    encryption_key: bytes


class Lists(jws.Claims, frozen=True, kw_only=True):
    """All that a distribution centre serves. `number` does not wrap round, as a CTL's does."""

    KIND = "etsi-lists"
    LIMIT = 512 * 1024

    number: int
    root: bytes
    next_update: int
    full: bytes
    crl: bytes
    deltas: tuple[bytes, ...]  # oldest first; the last is numbered as `full` is
    # The lists of earlier roots, oldest first. Each has the link to the root that came after it.
    earlier: tuple["Lists", ...] = ()
    link: bytes = b""

    def delta(self, sequence: int) -> bytes | None:
        age = (self.number - sequence) % SEQUENCES
        return self.deltas[-1 - age] if sequence < SEQUENCES and age < len(self.deltas) else None


def check_etsi_url(url: str) -> str:
    """As `check_url`, but HTTP too: requests and lists carry their own protection."""
    scheme, _, rest = url.strip().partition("://")
    try:
        if scheme.lower() in ("http", "https") and len(url) <= 300:
            return f"{scheme.lower()}://{urlsplit(check_url(f'https://{rest}')).netloc}"
    except Refusal:
        pass
    raise Refusal(Code.MALFORMED, f"{url[:100]!r} is not an address such as http://host:8080")


class EarlierRoot(NamedTuple):
    folder: Path
    signer: Signer | None  # none once it has ended, or if its key cannot be opened


class _Certified(Struct):
    key_id: str
    founding_key: str
    role: Role
    certificate: bytes
    url: str = ""  # none for a PCA without an ETSI endpoint, which only the CRL may name


class _State(Struct):
    version: int = _VERSION
    certified: list[_Certified] = []
    dc_urls: list[str] = []
    published: Lists | None = None


class EtsiEndpoints:
    """Kept in the root's folder. The caller holds the root's lock, and calls `save` at the end."""

    def __init__(self, folder: Path, signer: Signer, earlier: Sequence[EarlierRoot] = ()) -> None:
        self._earlier = earlier
        self._folder, self._signer, self._path = folder, signer, folder / "etsi.json"
        self._state = _State()
        if self._path.exists():
            self._state = wire.decode(read_file(self._path), _State, str(self._path))
        if self._state.version != _VERSION:
            raise SecmaceError(f"{self._path} was written by a newer release")

    @property
    def exist(self) -> bool:
        return any(each.url for each in self._state.certified)

    def root_certificate(self) -> bytes:
        """A root that may not sign trust lists gets a second certificate over the same key."""
        path = self._folder / ROOT_FILE
        if not path.exists():
            own = decode_certificate(read_file(self._folder / "root.oer"))
            encoded = own.encoded
            if not etsi.signs_trust_lists(own):
                psids = [each.psid for grant in own.grants for each in grant.ranges or ()]
                encoded = etsi.root_certificate(self._signer, own.name or "", own.validity, psids)
            write_private(path, encoded)
        return read_file(path)

    def certify(
        self, signed: bytes, subject: Subject, key: PublicKey, period: Period, profile: Profile
    ) -> bytes:
        if subject.role is Role.RA:
            raise Refusal(Code.POLICY, "an RA serves no ETSI stations")
        request = jws.read(signed, EtsiRequest).verify(key)
        url, keys = check_etsi_url(request.url), (key, decode_key(request.encryption_key))
        for each in self._state.certified:
            if each.url and each.founding_key == subject.founding_key:
                each.url = url
        # Stations must not be sent to a second certificate when the node may hold the first.
        root = self.root_certificate()
        for each in self._state.certified:
            earlier = decode_certificate(each.certificate)
            same = (earlier.key, earlier.encryption_key) == tuple(map(Key.of, keys))
            if same and _is_under(earlier, root) and earlier.validity.period.overlaps(period):
                return each.certificate
        own = None if subject.role is Role.LTCA else profile
        encoded = etsi.etsi_certificate(root, self._signer, keys, subject.name, period, own)
        self.note(subject, key, encoded, url)
        return encoded

    def note(self, subject: Subject, key: PublicKey, certificate: bytes, url: str = "") -> None:
        entry = _Certified(key_id(key), subject.founding_key, subject.role, certificate, url)
        self._state.certified.append(entry)

    def set_centres(self, urls: Sequence[str]) -> None:
        self._state.dc_urls = [*dict.fromkeys(map(check_etsi_url, urls))]

    def publish(self, revoked_keys: Collection[str], now: int, days: int) -> None:
        last = self._state.published
        # One count for the whole line, since a node keeps the lists with the highest number.
        number = last.number + 1 if last else 0
        before = {lists.root: lists for lists in (*last.earlier, last)} if last else {}

        def sign(root: bytes, signer: Signer) -> Lists:
            return self._sign(root, signer, before.get(root), number, revoked_keys, now, days)

        earlier = []
        for folder, signer in self._earlier:
            root, link = read_file(folder / ROOT_FILE), read_file(folder / LINK_FILE)
            if lists := sign(root, signer) if signer else before.get(root):
                earlier.append(structs.replace(lists, earlier=(), link=link))
        own = sign(self.root_certificate(), self._signer)
        self._state.published = structs.replace(own, earlier=tuple(earlier))

    def _sign(
        self,
        root: bytes,
        signer: Signer,
        last: Lists | None,
        number: int,
        revoked_keys: Collection[str],
        now: int,
        days: int,
    ) -> Lists:
        until = now + days * DAY
        known = [(each, decode_certificate(each.certificate)) for each in self._state.certified]
        live = [pair for pair in known if pair[0].url and pair[0].key_id not in revoked_keys]
        entries = [
            _entry(each, c) for each, c in live if now < c.validity.end and _is_under(c, root)
        ]
        centres = self._state.dc_urls or dict.fromkeys(each.url for each, _ in live)
        roots = (decode_certificate(root).id,)
        entries += [ListEntry(Holder.DC, None, (f"{url}/",), roots=roots) for url in centres]
        # Under both forms of `s`, since anyone can give a certificate the other one's id.
        hashes = [h for each, c in known if each.key_id in revoked_keys for h in c.crl_identifiers]

        before = TrustList.decode(decode_signed_data(last.full).payload).added if last else []
        added = [entry for entry in entries if entry not in before]
        deleted = [entry.name for entry in before if entry not in entries]
        full = TrustList(until, True, number % SEQUENCES, entries)
        delta = TrustList(until, False, number % SEQUENCES, added, deleted)
        # A delta leads from the number before, which a root whose key was away has not signed.
        follows = last is None or last.number == number - 1
        deltas = (*(last.deltas if last else ()), delta.sign(root, signer, now))
        return Lists(
            number=number,
            root=root,
            next_update=until,
            full=full.sign(root, signer, now),
            crl=AuthorityCrl(now, until, sorted(h[-8:] for h in hashes)).sign(root, signer),
            deltas=deltas[-_DELTAS_KEPT:] if follows else (),
        )

    def save(self) -> bytes:
        """Returns the newest lists as a block for `secmace install`, if there are any."""
        write_private(self._path, msgspec.json.format(wire.encode(self._state)))
        if (lists := self._state.published) is None:
            return b""
        block = to_pem(LISTS_LABEL, jws.sign(lists, self._signer).encode())
        files = {LISTS_FILE: block, "etsi-ctl.oer": lists.full, "etsi-crl.oer": lists.crl}
        for name, content in files.items():
            write_private(self._folder / name, content)
        return block


def _is_under(certificate: Certificate, root: bytes) -> bool:
    return certificate.issuer_id == decode_certificate(root).id


def _entry(certified: _Certified, certificate: Certificate) -> ListEntry:
    if certified.role is Role.LTCA:
        return ListEntry(Holder.EA, certificate, (f"{certified.url}/{ENROLMENT_PATH}",) * 2)
    return ListEntry(Holder.AA, certificate, (f"{certified.url}/{AUTHORIZATION_PATH}",))


DoorRequest = EtsiRequest  # its released name
check_door_url = check_etsi_url  # its released name
Doors = EtsiEndpoints  # its released name
DOOR_LABEL = ETSI_REQUEST_LABEL  # its released name
