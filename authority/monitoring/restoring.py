"""What is wrong with a node that has gone back in time, or cannot tell whether it has."""

from collections.abc import Iterator

from authority import clock
from authority.federation.copies import neighbours
from authority.issuance import freeze
from authority.models import PeerContact, Recovery
from authority.monitoring.condition import Condition
from authority.node import closure, current_node, mixed_releases
from vpki.period import show_time
from vpki.x509.identity import Role

CLOSED = (
    "The node has gone back in time, so operators cannot log in, service tokens are paused, cases "
    "wait, and no vehicle can enrol or renew. In the shell, suspend the vehicles, disable the "
    "operators, revoke the service tokens and withdraw the partners that were taken away in the "
    f"lost hours. Then run `{closure.REOPEN}`."
)


def closure_and_freezes(now: int) -> Iterator[Condition]:
    node = current_node()
    if node.closed:
        yield Condition("closed", "error", CLOSED)
    if node.upgrading:
        text = f"What is new in this release waits for the upgrade, {mixed_releases.ENDS}."
        yield Condition("upgrading", "warning", text)
    peers = {peer.id: peer.name for local in node.authorities() for peer in neighbours(local)}
    checked = list(PeerContact.objects.filter(peer__in=peers).values_list("checked", flat=True))
    if checked and not any(checked):
        text = (
            "The node could not check whether it has gone back in time: none of its peers "
            f"({', '.join(sorted(peers.values()))}) has answered since it started."
        )
        yield Condition("unchecked", "warning", text)
    for local in node.authorities():
        if now < (end := freeze.refuses_before(local, now)):
            name, losses = local.name, local.record.losses
            text = f"{name} was restored, and issues nothing that starts before {show_time(end)}."
            if local.record.hold_origin is not None and losses[-1].until > now + clock.tolerance():
                text += (
                    f" That is reckoned from {show_time(losses[-1].until)}, which this clock has "
                    "not reached. If a clock was ahead, peers that agree with this one shorten "
                    "the freeze, and so does `secmace freeze set`."
                )
            yield Condition("hold", "warning", text, name)


def restore_conditions(now: int) -> Iterator[Condition]:
    recoveries = {recovery.authority_id: recovery for recovery in Recovery.objects.all()}
    for local in current_node().authorities():
        if (recovery := recoveries.get(local.pk)) is None:
            continue
        name = local.name
        if not (recovery.recovered_until or recovery.abandoned or local.role is Role.RA):
            asking = [peer.name for peer in neighbours(local) if peer.id not in recovery.answered]
            hope = f"It keeps asking {', '.join(asking)}" if asking else "No peer has a copy"
            text = (
                f"{name} has not recovered what it revoked after "
                f"{show_time(recovery.backup_taken_at)}, so those revocations are not in force. "
                f"{hope}. Give it a saved CRL with `secmace recover FILE`, or revoke again and "
                "run `secmace recover --give-up REASON`."
            )
            yield Condition("unrecovered", "error", text, name)
        trust = local.directory.trust
        for lost in (trust.certify(bytes.fromhex(der)) for der in recovery.lost_keys):
            if not trust.is_revoked(lost) and now < lost.period.end:
                key_id = lost.key_id
                text = (
                    f"{name} has lost its key {key_id}, which was made after the backup. Restore a "
                    f"later backup, or have the root run `secmace root_crl --revoke {key_id}` and "
                    "install that CRL. Until then, peers and vehicles keep the entry that has it."
                )
                yield Condition("lost-key", "error", text, name)
