"""An LTCA's signed count of what RAs have asked of it. It names no case and no vehicle."""

from cryptography import x509
from msgspec import Struct

from vpki.directory import Directory
from vpki.directory.entries import Entry, LostRecords, VerifiedEntry
from vpki.directory.trust import Trust
from vpki.encoding.wire import AuthorityId, Bytes32, Time
from vpki.errors import Code, Refusal
from vpki.keys import jws
from vpki.x509.identity import Role

VERSION = 1


class Counts(Struct, frozen=True):
    """Each by when it happened, so one that was asked for may be given in a later period."""

    asked: int = 0
    agreed: int = 0  # by an operator
    given: int = 0
    refused: int = 0
    lapsed: int = 0


class RaCounts(Struct, frozen=True):
    id: AuthorityId
    name: str
    identities: Counts
    evictions: Counts
    visitors_traced: int  # cases that it has sent on to a visitor's own LTCA


class Report(jws.Claims, frozen=True, kw_only=True):
    KIND = "transparency-report"
    LIMIT = 4 * 1024 * 1024

    version: int
    iss: AuthorityId
    written: Time
    since: Time
    until: Time
    # The audit log's last entry, whose hash covers all that is counted.
    sequence: int
    hash: Bytes32
    ras: list[RaCounts]
    turned_away: int  # commands of an untrusted RA, for an unknown ticket, and the like
    uncounted: int  # commands that a release which kept no such counts has answered
    entry: str  # the LTCA's own, with its certificates
    lost: list[LostRecords] = []  # hours of the period that a restore has taken out of the log


def verify_report(token: str | bytes, root: x509.Certificate) -> tuple[Report, VerifiedEntry]:
    signed = jws.read(token.strip(), Report)
    claimed = signed.unverified
    if claimed.version != VERSION:
        raise Refusal(Code.UNSUPPORTED, f"report version {claimed.version} needs a newer release")
    if not claimed.since < claimed.until <= claimed.written + 1:
        raise Refusal(Code.MALFORMED, "the report's period is empty, or ends after it was written")
    successor = jws.read(claimed.entry, Entry).unverified.root
    newest = Trust(root, [successor] if successor else []).root  # and no partner's
    directory = Directory(Trust(newest), [claimed.entry])
    if claimed.iss not in directory.entries:
        raise Refusal(Code.UNTRUSTED, "the LTCA that signed the report is not under this root")
    signer = directory.signer_of(claimed.iss, signed.key_id, Role.LTCA, claimed.written)
    return signed.verify(signer.public_key), directory.get(claimed.iss)
