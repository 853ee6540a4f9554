"""Saying what is held of other PKIs, and whose a message is."""

from contextlib import suppress
from typing import Any

from vpki.directory import Directory
from vpki.encoding.pem import read_binary
from vpki.errors import Refusal
from vpki.etsi.lists import Holder
from vpki.its.certificates import Certificate, decode_certificate
from vpki.its.chains import check_end_entity
from vpki.its.messages import SIGNED, decode_signed_data
from vpki.other_pkis.holdings import Holdings, Manager, Root, name_of
from vpki.period import show_time

Summary = dict[str, Any]


def summarise(held: Holdings, now: float) -> dict[str, list[Summary]]:
    """Fit for JSON."""
    return {
        "roots": [_root(root, now) for root in held.roots.values()],
        "managers": [_manager(manager, now) for manager in held.stored.managers],
    }


def lines(held: Holdings, now: float) -> list[str]:
    summary, said = summarise(held, now), []
    for each in summary["managers"]:
        said.append(f"Manager {each['name']} ({each['id']}): {_state('list', each['list'])}")
    for each in summary["roots"]:
        by = f"listed by {each['manager']}" if each["manager"] else "added by itself"
        by = f"the successor of {each['predecessor']}" if each["predecessor"] else by
        end = "revoked" if each["revoked"] else f"until {show_time(each['end'])}"
        said += [
            f"Root {each['name']} ({each['id']}): {by}, {end}",
            f"  {_state('list', each['list'])}; {_state('CRL', each['crl'])}",
            *(f"  {x['role'].upper()} {x['name']} ({x['id']})" for x in each["authorities"]),
        ]
    return said or ["No other root is trusted."]


def whose(
    held: Holdings, given: bytes, ours: Directory, *, only_listed: bool = False
) -> str | None:
    """None unless it is an IEEE 1609.2 message or certificate that no PCA of ours has issued."""
    try:
        encoded = read_binary(given)
        is_message = encoded.startswith(SIGNED)
        signers = decode_signed_data(encoded).certificates if is_message else ()
        signer = signers[0] if signers else decode_certificate(encoded)
    except Refusal:
        return None
    if signer.issuer_id is None or ours.has_issuer(signer.issuer_id):
        return None
    issuer = f"the CA {signer.issuer_id.hex()}"
    if (found := held.root_above(signer.issuer_id)) is None:
        unknown = f"no trusted PCA issued its certificate, but {issuer}, which no list here has"
        finding = "an operator can add that PKI's lists with `secmace other_pki add`"
        return None if only_listed else f"it is from another PKI: {unknown}; {finding}"
    root, entry = found
    aa = entry.certificate if entry and entry.certificate else root.certificate
    if not _was_issued(signer, aa):
        return f"it claims to be from {name_of(aa)}, of another PKI, which did not issue it"
    listed = f", on the list of {name_of(root.manager.certificate)}" if root.manager else ""
    addresses = [*(entry.urls if entry else ()), *root.centres]
    at = f", at {' or '.join(addresses[:2])}" if addresses else ""
    return (
        f"it is from another PKI: {name_of(aa)} ({aa.id.hex()}) issued its certificate, under the "
        f"root {root.name} ({root.certificate.id.hex()}){listed}. Only they can resolve or revoke "
        f"it: ask the operator of {name_of(aa)}{at}"
    )


def _was_issued(certificate: Certificate, issuer: Certificate) -> bool:
    with suppress(Refusal):
        check_end_entity((certificate, issuer))
        return True
    return False


def _named(certificate: Certificate) -> Summary:
    return {"id": certificate.id.hex(), "name": name_of(certificate)}


def _dated(next_update: int, now: float, **more: object) -> Summary:
    return {**more, "next_update": next_update, "stale": next_update <= now}


def _manager(manager: Manager, now: float) -> Summary:
    listed = manager.held.listed
    own = _dated(listed.next_update, now, sequence=listed.sequence)
    return {**_named(manager.certificate), "list": own}


def _root(root: Root, now: float) -> Summary:
    certificate, crl = root.certificate, root.crl
    listed = root.files.held.listed if root.files.held else None
    return {
        **_named(certificate),
        "curve": certificate.key.curve.name,
        "start": certificate.validity.start,
        "end": int(certificate.validity.end),
        "revoked": root.revokes(certificate),
        "manager": root.manager and name_of(root.manager.certificate),
        "predecessor": root.predecessor and root.predecessor.name,
        "centres": root.centres,
        "list": listed and _dated(listed.next_update, now, sequence=listed.sequence),
        "crl": crl and _dated(crl.next_update, now, entries=len(crl.revoked)),
        "authorities": [
            {
                **_named(x.certificate),
                "role": x.holder.name.lower(),
                "revoked": root.revokes(x.certificate),
            }
            for x in root.entries
            if x.certificate and x.holder in (Holder.EA, Holder.AA)
        ],
    }


def _state(what: str, dated: Summary | None) -> str:
    if not dated:
        return f"no {what}"
    state = "overdue since" if dated["stale"] else "good until"
    return f"{what} {state} {show_time(dated['next_update'])}"
