"""The root's lists for ETSI stations: installing them, and passing them between nodes."""

from functools import lru_cache

from authority import audit
from authority.federation import peers
from authority.keys.etsi_endpoints import etsi_keys
from authority.models import NodeState
from authority.node import LocalAuthority, current_node, stored_trust
from authority.node.configuration import reconfigure
from vpki.directory.entries import VerifiedEntry
from vpki.directory.etsi_endpoints import Lists
from vpki.directory.trust import LINK_FIRST
from vpki.errors import Code, Refusal, SecmaceError
from vpki.etsi.certificates import etsi_certificate_of
from vpki.keys import jws, key_id
from vpki.period import DAY, show_time
from vpki.protocol.calls import post
from vpki.protocol.stations import ListsAnswer, ListsOffer
from vpki.x509.certificates import key_of
from vpki.x509.identity import Role

EXCHANGE_PATH = "/v1/etsi/lists"
_WARNING = 7 * DAY


def current_lists() -> Lists | None:
    return _read(current_node().etsi_lists)


@lru_cache(maxsize=2)
def _read(stored: str) -> Lists | None:
    return jws.read(stored, Lists).unverified if stored else None  # verified when it was stored


def verify_lists(token: str) -> Lists:
    trust = stored_trust()
    assert trust
    try:
        signed, keys = jws.read(token, Lists), {key_id(k): k for k in map(key_of, trust.line)}
        return signed.verify(keys.get(signed.key_id, key_of(trust.root)))
    except Refusal as refusal:
        detail = f"the ETSI lists are not from this root: {refusal}; {LINK_FIRST}"
        raise Refusal(Code.UNTRUSTED, detail) from None


def store_lists(state: NodeState, token: str, lists: Lists) -> list[str]:
    """Inside `reconfigure`, and only if they are newer. Returns a line if so."""
    old = _read(state.etsi_lists)
    if old and old.number >= lists.number:
        return []
    state.etsi_lists = token
    return [f"ETSI lists {lists.number}"]


def take_lists(token: str, source: str, now: int) -> None:
    """From anyone, since the root signed them."""
    if token in ("", current_node().etsi_lists):
        return
    lists, old = verify_lists(token), current_lists()
    if old is None or old.number < lists.number:
        with reconfigure(now) as state:
            for line in store_lists(state, token, lists):
                audit.record("", source, "installed", "", line, now)


def exchange_lists(now: int) -> dict[str, str]:
    """With each trusted EA on another node, and both keep the newer. Returns the failures."""
    node, failures = current_node(), {}
    endpoints = [local for local in node.authorities() if etsi_keys(local, now)]
    for ea in node.directory.with_role(Role.LTCA) if endpoints else ():
        if ea.id not in node.own_entries and any(_shares_lists(local, ea) for local in endpoints):
            try:
                own = ListsOffer(current_node().etsi_lists)
                answer = post(peers.transport, ea, EXCHANGE_PATH, own, ListsAnswer, now)
                take_lists(answer.lists, ea.name, now)
            except SecmaceError as error:
                failures[ea.id] = f"{ea.name}: {error}"
    return failures


def check_endpoints(now: int) -> dict[str, str]:
    """What stations would otherwise be the first to notice."""
    failures = {}
    for local in current_node().authorities():
        for key in etsi_keys(local, now):
            try:
                _ = key.encryption_key
            except SecmaceError as error:
                failures[local.id] = f"{local.name}: {error}"
            if (lists := current_lists()) and lists.next_update < now + _WARNING:
                failures["lists"] = (
                    f"the ETSI trust list is due at {show_time(lists.next_update)}: "
                    f"run `secmace trust_list` at the root"
                )
    return failures


def _shares_lists(local: LocalAuthority, ea: VerifiedEntry) -> bool:
    same_root = ea.first_root == local.entry.first_root
    return (
        same_root and local.entry.trusts(ea) and any(map(etsi_certificate_of, ea.live_certificates))
    )
