"""The root CA: a folder on an offline machine. Files are its only way in and out."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import msgspec
from cryptography import x509
from msgspec import Struct

from vpki.directory.etsi_endpoints import ETSI_REQUEST_LABEL, EarlierRoot, EtsiEndpoints
from vpki.directory.lines import has_root, line_of, load_root
from vpki.encoding import wire
from vpki.encoding.files import locked, read_file, write_private
from vpki.encoding.pem import read_der, to_pem
from vpki.errors import Code, Refusal, SecmaceError
from vpki.etsi.certificates import root_certificate
from vpki.its import authorities as its
from vpki.its.times import Validity
from vpki.keys import Signer, key_id
from vpki.keys.custody import create_key, open_key
from vpki.kinds.services import NAMES, REGISTERED_PSIDS
from vpki.period import DAY, Period
from vpki.profile import ORDINARY, Profile, StationKind
from vpki.revocation import Crl, CrlEntry
from vpki.x509.certificates import (
    common_name,
    issue_ca,
    key_of,
    period_of,
    read_csr,
    root_name,
    serial_bytes,
    to_der,
)
from vpki.x509.crl import build_crl
from vpki.x509.csr import requested_crl_url
from vpki.x509.identity import Subject, check_name

ITS_LABEL = "IEEE 1609.2 CERTIFICATE"
PROFILE_LABEL = "SECMACE PSEUDONYM PROFILE"
DEFAULT_PSIDS = (*REGISTERED_PSIDS, Profile().ik_psid)
_LOCK_SECONDS = 60
# The interval under way began before now, and its pseudonyms must lie inside their issuer's time.
BACKDATE = 2 * DAY
_LIST_DAYS = 365
_VERSION = 1
LINE_VERSION = 2  # a release that knows one root only would leave the earlier ones' CRLs behind
NEXT_ROOT_FILE, X509_LINKS_FILE = "next-root.json", "links.pem"


class Record(Struct):
    """One certificate that the root has issued."""

    serial: str
    name: str
    role: str  # an authority's, or "root" for a cross-certificate
    domain: str
    founding_key: str
    key_id: str
    expires: int
    revoked_at: int = 0
    reason: int = 0


class Index(Struct):
    version: int
    key: str
    crl_number: int = 0
    issued: list[Record] = []
    earlier_keys: list[str] = []  # one for each earlier root, oldest first


class Root:
    def __init__(self, folder: Path, passphrase: str | None = None) -> None:
        self.folder, self.passphrase = folder, passphrase
        if not (folder / "index.json").exists():
            raise SecmaceError(f"{folder} holds no root CA; `secmace create_root` makes one")
        self.faults: list[str] = []  # why earlier roots could not sign, the last time
        _ = self.certificate

    @property
    def certificate(self) -> x509.Certificate:
        """The newest."""
        return load_root(read_file(self.folder / "root.pem"))

    def folder_of(self, position: int) -> Path:
        """Where the files of an earlier root are kept. The first is at position 0."""
        return self.folder / "earlier" / str(position + 1)

    @classmethod
    def create(
        cls,
        folder: Path,
        name: str,
        now: int,
        *,
        days: int = 20 * 365,
        psids: Sequence[int] = DEFAULT_PSIDS,
        passphrase: str | None = None,
        token: str | None = None,
    ) -> "Root":
        check_name(name, "a root")
        its.check_psids(psids)
        if folder.exists() and any(folder.iterdir()):
            raise SecmaceError(f"{folder} is not empty; a root needs a folder of its own")
        period = Period(now - BACKDATE - DAY, now + days * DAY)
        location, signer = create_key(folder, "root", passphrase, token)
        key = signer.public_key
        certificate = issue_ca(root_name(name, key), key, period, None, signer, path_length=None)
        write_private(folder / "root.pem", to_pem("CERTIFICATE", to_der(certificate)))
        its_root = root_certificate(signer, name, Validity.within(period), psids)
        write_private(folder / "root.oer", its_root)
        write_private(folder / "index.json", wire.encode(Index(_VERSION, location)))
        root = cls(folder, passphrase)
        root.publish_crl(now)
        return root

    def certify(
        self, request: bytes, now: int, days: int = 5 * 365, crl_url: str = ""
    ) -> tuple[Subject, bytes]:
        """Answer an authority's request with a PEM bundle for `secmace install`."""
        name, key = read_csr(request)
        subject = Subject.from_name(name)
        with self._open() as (index, signer):
            _check_claim(subject, key_id(key), index.issued)
            period = self._period(now, days)
            if not crl_url and (crl_url := requested_crl_url(request)) and index.earlier_keys:
                crl_url += f"/{key_id(signer.public_key)}"  # without this, the first root's
            certificate = issue_ca(
                name, key, period, self.certificate, signer, path_length=0, crl_url=crl_url
            )
            bundle = [to_pem("CERTIFICATE", to_der(c)) for c in (certificate, self.certificate)]
            if index.earlier_keys:
                bundle.insert(1, read_file(self.folder / X509_LINKS_FILE))
            profile, endpoints = _read_profile(request), self._endpoints(index, signer, now)
            if profile:
                self._require_granted(profile)
            if etsi := read_block(request, ETSI_REQUEST_LABEL):
                own = endpoints.certify(etsi, subject, key, period, profile or Profile())
                endpoints.publish(_revoked_keys(index), now, _LIST_DAYS)
                bundle += [to_pem(ITS_LABEL, own), to_pem(ITS_LABEL, endpoints.root_certificate())]
                bundle.append(endpoints.save())
            elif profile:
                its_root = read_file(self.folder / "root.oer")
                own = its.pca_certificate(its_root, signer, key, subject.name, period, profile)
                endpoints.note(subject, key, own)
                endpoints.save()
                bundle += [to_pem(ITS_LABEL, own), to_pem(ITS_LABEL, its_root)]
            bundle.append(to_pem("X509 CRL", read_file(self.folder / "root.crl")))
            index.issued.append(
                _record(certificate, subject.role, subject.domain, subject.founding_key)
            )
        return subject, b"".join(bundle)

    def cross_certify(self, other_root: bytes, now: int, days: int = 5 * 365) -> bytes:
        other = load_root(other_root)
        line = line_of(other)
        if other.subject == self.certificate.subject or has_root(
            line_of(self.certificate), line[0]
        ):
            raise Refusal(Code.CONFLICT, "a root does not cross-certify itself")
        with self._open() as (index, signer):
            period = self._period(now, days)
            certificate = issue_ca(
                other.subject, key_of(other), period, self.certificate, signer, path_length=1
            )
            index.issued.append(_record(certificate, "root", "", key_id(key_of(line[0]))))
        # A successor's own certificate shows the line from which its authorities have their ids.
        certificates = (certificate, other) if line[1:] else (certificate,)
        return b"".join(to_pem("CERTIFICATE", to_der(each)) for each in certificates)

    def records(self) -> list[Record]:
        return self.index().issued

    def publish_crl(
        self, now: int, *, revoke: Sequence[str] = (), reason: int = 0, days: int = 365
    ) -> bytes:
        """`revoke` has names of authorities or cross-certified roots, or ids of single keys."""
        with self._open() as (index, signer):
            for name in revoke:
                records = [r for r in index.issued if name in (r.name, r.key_id)]
                if not records:
                    raise Refusal(Code.NOT_FOUND, f"this root has certified no {name!r}")
                owners = {r.founding_key: r for r in records if not r.revoked_at}
                if len(owners) > 1:
                    ids = ", ".join(f"{r.key_id} ({r.role})" for r in owners.values())
                    raise Refusal(Code.CONFLICT, f"several are called {name}; use a key id: {ids}")
                # Any cross-certificate that was left would go on vouching for the whole line.
                lines = {r.founding_key for r in records if r.role == "root"} & owners.keys()
                records += [r for r in index.issued if r.role == "root" and r.founding_key in lines]
                for record in (r for r in records if not r.revoked_at):
                    record.revoked_at, record.reason = now, reason
            files = self.sign_lists(index, signer, now, days)
        for path, encoded in files.items():
            write_private(path, encoded)
        return files[self.folder / "root.crl"]

    def sign_lists(
        self, index: Index, signer: Signer, now: int, days: int = _LIST_DAYS
    ) -> dict[Path, bytes]:
        """Every root of the line lists all that is revoked. Write the CRLs after the index."""
        index.crl_number += 1
        entries = sorted(
            CrlEntry(bytes.fromhex(r.serial), r.revoked_at, r.expires, r.reason)
            for r in index.issued
            if r.revoked_at
        )
        crl, earlier = (
            Crl(index.crl_number, now, now + days * DAY, entries),
            self._earlier(index, now),
        )
        files = {
            folder / "root.crl": build_crl(crl, root, key)
            if key
            else read_file(folder / "root.crl")
            for root, (folder, key) in zip(line_of(self.certificate), earlier, strict=False)
        }
        own = build_crl(crl, self.certificate, signer, earlier=list(files.values()))
        if (endpoints := EtsiEndpoints(self.folder, signer, earlier)).exist:
            endpoints.publish(_revoked_keys(index), now, days)
            endpoints.save()
        return {**files, self.folder / "root.crl": own}

    def publish_trust_list(
        self, now: int, *, centres: Sequence[str] | None = None, days: int = _LIST_DAYS
    ) -> bytes:
        """For ETSI stations. `centres` replaces the addresses at which they are told to get it."""
        with self._open() as (index, signer):
            if not (endpoints := self._endpoints(index, signer, now)).exist:
                raise Refusal(Code.NOT_FOUND, "this root has certified no EA or AA; see --etsi-url")
            if centres is not None:
                endpoints.set_centres(centres)
            endpoints.publish(_revoked_keys(index), now, days)
            return endpoints.save()

    def _endpoints(self, index: Index, signer: Signer, now: int) -> EtsiEndpoints:
        return EtsiEndpoints(self.folder, signer, self._earlier(index, now))

    def _earlier(self, index: Index, now: int) -> list[EarlierRoot]:
        """A key that is gone must not keep the newest root from revoking."""
        found, self.faults = [], []
        for position, root in enumerate(line_of(self.certificate)[:-1]):
            own, signer = key_id(key_of(root)), None
            try:
                if now in period_of(root):
                    location = index.earlier_keys[position]
                    signer = open_key(self.folder, location, self.passphrase, own)
            except SecmaceError as error:
                self.faults.append(f"the earlier root {own} cannot sign its lists: {error}")
            found.append(EarlierRoot(self.folder_of(position), signer))
        return found

    def _require_granted(self, profile: Profile) -> None:
        own = read_file(self.folder / "root.oer")
        for kind in (StationKind(ORDINARY, profile.permissions), *profile.kinds):
            if psids := its.ungranted(own, kind.permissions, depth=2):
                named = f" ({NAMES[psids[0]]})" if psids[0] in NAMES else ""
                raise Refusal(
                    Code.NOT_PERMITTED,
                    f"this root does not grant PSID {psids[0]}{named}, which the kind {kind.name} "
                    f"has; define the kind without it, and write the request again, or make a new "
                    f"root with `secmace roll_root --psid {psids[0]}`",
                )

    def _period(self, now: int, days: int) -> Period:
        own = period_of(self.certificate)
        if now not in own:
            detail = f"the root is valid in {own} only"
            if any(now in period_of(each) for each in line_of(self.certificate)):
                detail += "; if this clock is right, make its successor with `secmace roll_root`"
            raise Refusal(Code.EXPIRED, detail)
        return Period(max(now - BACKDATE, own.start), min(now + days * DAY, own.end))

    def index(self) -> Index:
        index = wire.decode(read_file(self.folder / "index.json"), Index, "the root's index")
        if index.version not in (_VERSION, LINE_VERSION):
            raise SecmaceError(f"{self.folder} was written by a newer release")
        return index

    def save(self, index: Index) -> None:
        write_private(self.folder / "index.json", msgspec.json.format(wire.encode(index)))

    def open_key(self) -> Signer:
        if (self.folder / NEXT_ROOT_FILE).exists():
            raise SecmaceError(
                f"the new root in {self.folder} is unfinished: run `secmace roll_root` again"
            )
        own = key_id(key_of(self.certificate))
        return open_key(self.folder, self.index().key, self.passphrase, own)

    def locked(self) -> AbstractContextManager[None]:
        return locked(self.folder, _LOCK_SECONDS)  # its files get replaced

    @contextmanager
    def _open(self) -> Iterator[tuple[Index, Signer]]:
        with self.locked():
            index = self.index()
            yield index, self.open_key()
            self.save(index)


def _record(certificate: x509.Certificate, role: str, domain: str, founding_key: str) -> Record:
    serial, name = serial_bytes(certificate).hex(), common_name(certificate)
    key, expires = key_id(key_of(certificate)), period_of(certificate).end
    return Record(serial, name, str(role), domain, founding_key, key, expires)


def _read_profile(request: bytes) -> Profile | None:
    block = read_block(request, PROFILE_LABEL)
    return wire.decode(block, Profile, "the profile") if block else None


def read_block(data: bytes, label: str) -> bytes | None:
    """The PEM block with this label, if `data` has one."""
    if f"BEGIN {label}".encode() not in data.replace(b"\0", b""):  # UTF-16 too
        return None
    return read_der(data, "the file", label)


def _revoked_keys(index: Index) -> set[str]:
    return {record.key_id for record in index.issued if record.revoked_at}


def _check_claim(subject: Subject, key: str, issued: list[Record]) -> None:
    """No request may take another authority's id, name, key or domain."""
    claim = (subject.name, subject.role, subject.domain)
    earlier = [r for r in issued if r.founding_key == subject.founding_key]
    if not earlier and subject.founding_key != key:
        raise Refusal(Code.UNTRUSTED, "the request continues an authority unknown to this root")
    if any((r.name, r.role, r.domain) != claim for r in earlier):
        raise Refusal(Code.CONFLICT, f"the request claims the id of {earlier[0].name}")
    for record in issued:
        own = record.founding_key == subject.founding_key
        if record.key_id == key and (record.revoked_at or not own):
            raise Refusal(Code.CONFLICT, f"this key is revoked, or belongs to {record.name}")
        if own or record.revoked_at or record.role == "root":
            continue
        if record.name == subject.name:
            raise Refusal(Code.CONFLICT, f"this root has already certified the name {record.name}")
        if record.role == subject.role == "ltca" and record.domain == subject.domain:
            raise Refusal(Code.CONFLICT, f"{record.name} is already the LTCA of {record.domain}")
