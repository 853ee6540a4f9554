"""Checking a list, CRL, link certificate or root of another PKI, and adding it to what is held."""

from collections.abc import Sequence
from contextlib import suppress

from msgspec.structs import replace

from vpki.encoding.pem import read_binary
from vpki.errors import Code, Refusal
from vpki.etsi.certificates import CA_CRL_PSID, TRUST_LIST_PSID
from vpki.etsi.links import Link, is_hash_of, is_link
from vpki.etsi.lists import SEQUENCES, AuthorityCrl, Holder, TrustList
from vpki.its.certificates import Certificate, decode_certificate
from vpki.its.chains import check_links, check_regions
from vpki.its.messages import VERSION, SignedData, decode_signed_data
from vpki.its.permissions import find_excess
from vpki.its.store import check_valid
from vpki.its.times import show_moment
from vpki.other_pkis.holdings import (
    MAX_LIST_BYTES,
    HeldList,
    Holdings,
    Manager,
    Root,
    certificate_of,
    name_of,
)
from vpki.period import CLOCK_SKEW

# The bit by which a signer's SSP lets it list each kind of entry.
_MAY_LIST = {Holder.TLM: 0x80, Holder.ROOT: 0x40, Holder.EA: 0x20, Holder.AA: 0x10, Holder.DC: 0x08}
_MOST_MANAGERS, _MOST_ROOTS = 16, 256


def take(held: Holdings, file: bytes, now: float, manager: bytes | None = None) -> Holdings:
    """`manager` is the certificate under which a manager's first list is believed."""
    encoded = read_binary(file)
    if not encoded.startswith(VERSION):
        taken = _take_root(held, _root_in(encoded), now)
    else:
        data = decode_signed_data(encoded, "trust list", MAX_LIST_BYTES)
        if is_link(data):
            taken = _take_link(held, Link.decode(data), now)
        elif data.psid == CA_CRL_PSID:
            taken = _take_crl(held, data, encoded, now)
        elif data.psid != TRUST_LIST_PSID:
            detail = f"this is a message under PSID {data.psid}, and no trust list or CRL"
            raise Refusal(Code.WRONG_MEDIA_TYPE, detail)
        elif (listed := TrustList.decode(data.payload)).by_manager:
            given = None if manager is None else _manager_in(manager)
            taken = _take_managers_list(held, data, listed, given, now)
        else:
            held, root = _signing_root(held, data, "the list", now)
            taken = held.with_files(
                root, held=_after(root.files.held, data, listed, root.certificate, now)
            )
    if len(taken.stored.managers) > _MOST_MANAGERS or len(taken.roots) > _MOST_ROOTS:
        detail = f"at most {_MOST_MANAGERS} managers and {_MOST_ROOTS} roots can be trusted"
        raise Refusal(Code.TOO_MANY, detail)
    return taken


def _root_in(encoded: bytes) -> Certificate:
    if encoded[:1] != b"\x80":
        detail = "is no IEEE 1609.2 certificate, and no ETSI trust list, CRL or link certificate"
        raise Refusal(Code.MALFORMED, f"the file {detail if encoded else 'is empty'}")
    return decode_certificate(encoded)


def _manager_in(file: bytes) -> Certificate:
    try:
        return decode_certificate(read_binary(file))
    except Refusal as refusal:
        cause = f": {refusal}" if file else " is empty"
        raise Refusal(refusal.code, f"the manager's file{cause}") from None


def _take_root(held: Holdings, root: Certificate, now: float) -> Holdings:
    if root.issuer_id or not root.grants:
        hint = "; a manager's goes with its list" if _holds(root, Holder.ROOT) else ""
        raise Refusal(Code.NOT_PERMITTED, f"{root} is not a root{hint}")
    check_links((root,))
    if root.validity.end <= now:
        check_valid((root,), now)
    held = held.but(removed=held.stored.removed - {root.id})
    if root.id in held.roots:
        return held
    if predecessor := held.awaiting(root):
        return _succeed(held, predecessor, root)
    return held.but(single_roots=(*held.stored.single_roots, root.encoded))


def _take_managers_list(
    held: Holdings, data: SignedData, listed: TrustList, given: Certificate | None, now: float
) -> Holdings:
    signer, old = _signing_manager(held, data, listed, given)
    check_links((signer,))
    after = _after(old.held if old else None, data, listed, signer, now)
    for entry in listed.added:
        if entry.holder is Holder.ROOT and entry.certificate and entry.certificate.issuer_id:
            raise Refusal(Code.MALFORMED, f"the list has {entry.certificate}, which is no root")
    if old and old.certificate == signer:
        new = replace(old, held=after)
    else:
        new = Manager((*(old.certificates if old else ()), signer.encoded), after)
    others = (x for x in held.stored.managers if x.certificates[-1] not in new.certificates)
    return held.but(managers=(*others, new))


def _signing_manager(
    held: Holdings, data: SignedData, listed: TrustList, given: Certificate | None
) -> tuple[Certificate, Manager | None]:
    """Who signed, and what is held of that manager or of the one that it succeeds."""
    managers = held.stored.managers
    at_hand = [*data.certificates[:1], *filter(None, [given])]
    at_hand += [certificate_of(each) for manager in managers for each in manager.certificates]
    for entries in (listed.added, *(manager.entries(Holder.TLM) for manager in managers)):
        at_hand += [x.certificate for x in entries if x.holder is Holder.TLM and x.certificate]
    signer = next((each for each in at_hand if each.id == data.signer_id), None)
    if signer:
        data.verify(signer, "the list")
    old = _line_of(signer, managers, listed) if signer else None
    if signer and given and given != signer and not _is_linked(signer, given, listed):
        if not (old and given.encoded in old.certificates):
            raise Refusal(Code.UNTRUSTED, f"the list is signed by {signer}, and not by {given}")
    elif signer is None or not (old or given):
        who = signer or f"certificate {data.require_signer_id().hex()}"
        detail = (
            f"the list is signed by {who}, which is not trusted: give that manager's certificate"
        )
        raise Refusal(Code.UNTRUSTED, f"{detail}, or the link certificate of the one before it")
    if old and signer.encoded in old.certificates[:-1]:
        raise Refusal(Code.STALE, f"the list is signed by {signer}, which has been replaced")
    return signer, old


def _line_of(signer: Certificate, managers: Sequence[Manager], listed: TrustList) -> Manager | None:
    """As one manager, though it and the one before it may have been added apart."""
    line = [each for each in managers if _is_or_succeeds(signer, each, listed)]
    line.sort(key=lambda each: signer.encoded in each.certificates)
    certificates = tuple(x for each in line for x in each.certificates)
    return replace(line[-1], certificates=certificates) if line else None


def _is_or_succeeds(signer: Certificate, manager: Manager, listed: TrustList) -> bool:
    return (
        signer.encoded in manager.certificates
        or signer in manager.listed_successors
        or bool(manager.successor_hash and is_hash_of(manager.successor_hash, signer))
        or _is_linked(signer, manager.certificate, listed)
    )


def _is_linked(new: Certificate, old: Certificate, listed: TrustList) -> bool:
    """By a link certificate of version 1.3.1, which the new manager's own entry has."""
    for entry in listed.added:
        link = entry.predecessor
        if link and entry.certificate == new and (link.issuer_id, link.key) == (old.id, new.key):
            with suppress(Refusal):
                link.signature.verify(old.key, link.to_be_signed, old.encoded, "the link")
                return True
    return False


def _signing_root(held: Holdings, data: SignedData, what: str, now: float) -> tuple[Holdings, Root]:
    is_new = data.certificates and data.signer_id not in held.roots
    if is_new and (predecessor := held.awaiting(data.certificates[0])):
        held = _succeed(held, predecessor, data.certificates[0])
    if (root := held.roots.get(data.require_signer_id())) is None:
        who = data.certificates[0] if data.certificates else data.require_signer_id().hex()
        detail = (
            f"{what} is signed by {who}, which is no trusted root: add its manager's list first"
        )
        raise Refusal(Code.UNTRUSTED, detail)
    data.verify(root.certificate, what)
    check_links((root.certificate,))
    _check_signer(root.certificate, data, what, now)
    return held, root


def _check_signer(signer: Certificate, data: SignedData, what: str, now: float) -> None:
    signer.permission(data.psid)
    if (generated := data.require_time()) > now + CLOCK_SKEW:
        detail = f"{what} is dated {show_moment(generated)}, and this clock shows"
        raise Refusal(Code.CLOCK_SKEW, f"{detail} {show_moment(int(now))}")
    check_valid((signer,), generated)
    check_valid((signer,), max(now, generated))


def _require_in_date(what: str, next_update: int, now: float) -> None:
    if next_update <= now:
        detail = f"{what} expired at {show_moment(next_update)}, and this clock shows"
        raise Refusal(Code.EXPIRED, f"{detail} {show_moment(int(now))}")


def _older(what: str, generated: float, held: float) -> Refusal:
    times = (
        f"of {show_moment(int(generated))} is older than the one held, of {show_moment(int(held))}"
    )
    return Refusal(Code.STALE, f"{what} {times}")


def _after(
    old: HeldList | None, data: SignedData, new: TrustList, signer: Certificate, now: float
) -> HeldList:
    _require_in_date("the list", new.next_update, now)
    _check_signer(signer, data, "the list", now)
    allowed = (Holder.ROOT, Holder.TLM) if new.by_manager else (Holder.EA, Holder.AA)
    for holder in {entry.holder for entry in new.added}:
        if holder not in (*allowed, Holder.DC) or not _holds(signer, holder):
            raise Refusal(
                Code.NOT_PERMITTED, f"{signer} may not list entries of the kind {holder.name}"
            )
    generated = data.require_time()
    ahead = (new.sequence - old.listed.sequence) % SEQUENCES if old else None
    if old and ahead is not None:
        # The number wraps round, so it decides only between lists of the same moment.
        if generated < old.generated or (generated == old.generated and ahead > SEQUENCES // 2):
            raise _older(f"list {new.sequence}", generated, old.generated)
        if not ahead and not new.full:
            return old
    entries = list(new.added)
    if not new.full:
        if old is None or ahead != 1:
            have = f"list {old.listed.sequence} is held" if old else "none is held"
            detail = f"delta {new.sequence} needs the list before it, and {have}: add the full list"
            raise Refusal(Code.CONFLICT, detail)
        gone = {*new.deleted, *(entry.name for entry in entries)}
        entries = [*(entry for entry in old.listed.added if entry.name not in gone), *entries]
    whole = TrustList(new.next_update, True, new.sequence, entries, (), new.by_manager)
    return HeldList(generated, whole.encode())


def _holds(signer: Certificate, holder: Holder) -> bool:
    ssps = (x.bitmap or b"" for x in signer.permissions if x.psid == TRUST_LIST_PSID)
    return any(len(ssp) > 1 and ssp[1] & _MAY_LIST[holder] for ssp in ssps)


def _take_crl(held: Holdings, data: SignedData, encoded: bytes, now: float) -> Holdings:
    crl = AuthorityCrl.decode(data.payload)
    held, root = _signing_root(held, data, "the CRL", now)
    _require_in_date("the CRL", crl.next_update, now)
    if (old := root.crl) and (crl.this_update, len(crl.revoked)) < (
        old.this_update,
        len(old.revoked),
    ):
        raise _older("the CRL", crl.this_update, old.this_update)
    return held.with_files(root, crl=encoded)


def _take_link(held: Holdings, link: Link, now: float) -> Holdings:
    what, signed = "the link certificate", link.signed
    _require_in_date(what, link.expires, now)
    if link.of_manager:
        managers = held.stored.managers
        for manager in managers:
            if manager.certificate.id == signed.signer_id:
                signed.verify(manager.certificate, what)
                _require_first(manager.successor_hash, link, manager.certificate)
                linked = replace(manager, successor_hash=link.successor_hash)
                return held.but(managers=tuple(linked if x is manager else x for x in managers))
        if any(link.names(certificate_of(x)) for each in managers for x in each.certificates):
            return held  # it has been followed
        raise Refusal(Code.UNTRUSTED, f"{what} is not signed by a manager whose list is held")
    if (root := held.roots.get(signed.require_signer_id())) is None:
        raise Refusal(Code.UNTRUSTED, f"{what} is not signed by a trusted root")
    signed.verify(root.certificate, what)
    check_valid((root.certificate,), signed.require_time())
    _require_first(root.files.successor_hash, link, root.certificate)
    held = held.with_files(root, successor_hash=link.successor_hash)
    return (
        _succeed(held, held.roots[root.certificate.id], link.successor) if link.successor else held
    )


def _require_first(named: bytes, link: Link, signer: Certificate) -> None:
    if named not in (b"", link.successor_hash):
        raise Refusal(Code.CONFLICT, f"{name_of(signer)} has already named another successor")


def _succeed(held: Holdings, old: Root, new: Certificate) -> Holdings:
    """A root under a manager cannot give itself more than that one has listed."""
    check_links((new,))
    if old.manager and new.id not in held.roots:
        # As if each grant were a subordinate's, which stands one step lower.
        lower = (
            g._replace(min_depth=g.min_depth - 1, max_depth=g.max_depth - 1) for g in new.grants
        )
        excess = next(filter(None, (find_excess(old.certificate.grants, g) for g in lower)), None)
        if old.certificate.region and not (new.region and not _doubts(new, old.certificate)):
            excess = excess or "a wider region"
        if excess:
            detail = f"{new} claims {excess} beyond {old.name}, so its manager must list it"
            raise Refusal(Code.NOT_PERMITTED, detail)
    return held.with_files(old, successor=new.encoded)


def _doubts(inner: Certificate, outer: Certificate) -> bool:
    bounds = check_regions((inner, outer))
    return bool(bounds and bounds.doubts)
