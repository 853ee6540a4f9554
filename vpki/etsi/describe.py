"""Readable summaries of trust lists, and of all that `its.describe` knows. Nothing is verified."""

from vpki.etsi.certificates import CA_CRL_PSID, TRUST_LIST_PSID
from vpki.etsi.lists import MAX_LIST_BYTES, AuthorityCrl, ListEntry, TrustList
from vpki.its import describe as its
from vpki.its.describe import Summary, describe_certificate, describe_signer, present
from vpki.its.messages import SIGNED, decode_signed_data
from vpki.its.times import show_moment


def describe(encoded: bytes) -> Summary:
    """Adds the kinds "trust-list" and "authority-crl"."""
    if not bytes(encoded).startswith(SIGNED) or len(encoded) > MAX_LIST_BYTES:
        return its.describe(encoded)
    data = decode_signed_data(encoded, limit=MAX_LIST_BYTES)
    if data.psid == TRUST_LIST_PSID:
        summary = _trust_list(TrustList.decode(data.payload))
    elif data.psid == CA_CRL_PSID:
        summary = _crl(AuthorityCrl.decode(data.payload))
    else:
        return its.describe(encoded)
    generated = None if data.generated is None else show_moment(data.generated)
    return summary | present(format="etsi102941", generated=generated) | describe_signer(data)


def _trust_list(listed: TrustList) -> Summary:
    return {
        "kind": "trust-list",
        "issued_by": "trust list manager" if listed.by_manager else "root",
        "sequence": listed.sequence,
        "delta": not listed.full,
        "next_update": show_moment(listed.next_update),
        "entries": [_entry(entry) for entry in listed.added],
        **present(deleted=[n if isinstance(n, str) else n.hex() for n in listed.deleted]),
    }


def _entry(entry: ListEntry) -> Summary:
    return present(
        role=entry.holder.name.lower(),
        urls=list(entry.urls),
        roots=[root.hex() for root in entry.roots],
        certificate=entry.certificate and describe_certificate(entry.certificate),
        predecessor=entry.predecessor and describe_certificate(entry.predecessor),
    )


def _crl(crl: AuthorityCrl) -> Summary:
    return {
        "kind": "authority-crl",
        "this_update": show_moment(crl.this_update),
        "next_update": show_moment(crl.next_update),
        "entries": [revoked.hex() for revoked in crl.revoked],
    }
