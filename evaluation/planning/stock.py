"""What it costs when every vehicle keeps a stock. It follows from the policy, with no trace."""

from dataclasses import dataclass

from evaluation.planning.load import Capacity
from vpki.directory import DIRECTORY_LIFETIME
from vpki.policy import Policy
from vpki.protocol.crl_pieces import AHEAD, FINGERPRINT_BYTES

CRL_ENTRY_BYTES = 35  # in X.509; IEEE 1609.2 takes 28


@dataclass(frozen=True, slots=True)
class StockCosts:
    """For one vehicle with its full stock, where the policy allows just that much."""

    tickets: int
    pseudonyms: int
    stored_bytes: int
    crl_bytes: int  # that its eviction adds to the whole CRL
    piece_bytes: int  # and to what a unit that starts cold must fetch
    policy_change_seconds: int
    freeze_seconds: int  # after a restore


def stock_costs(policy: Policy, stock: int, capacity: Capacity) -> StockCosts:
    interval, lifetime = policy.refill_interval, policy.pseudonym_lifetime
    # A unit seeks each ticket one refill interval before its stock would fall short.
    held = stock + interval
    tickets, pseudonyms = -(-held // interval), -(-held // lifetime)
    longest = interval if policy.kind == "P3" else policy.max_ticket_lifetime
    return StockCosts(
        tickets=tickets,
        pseudonyms=pseudonyms,
        stored_bytes=tickets * capacity.ticket_bytes + pseudonyms * capacity.pseudonym_bytes,
        crl_bytes=pseudonyms * CRL_ENTRY_BYTES,
        piece_bytes=min(pseudonyms, -(-AHEAD // lifetime) + 1) * FINGERPRINT_BYTES,
        policy_change_seconds=max(DIRECTORY_LIFETIME, held + interval),
        freeze_seconds=held + longest,
    )
