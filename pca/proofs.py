"""Checking that a vehicle holds the keys that it wants certified."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from authority.cores import cores
from vpki.errors import Code, Refusal
from vpki.hashes import proof_input
from vpki.keys import decode_key, verify_signature
from vpki.protocol.messages import ProvenKey

# Verifying releases the interpreter's lock, so a second thread can use a core that is idle.
_helper = ThreadPoolExecutor(1, "proofs")
_WORTH_SHARING = 32


def check_proofs(ticket_ik: bytes, keys: list[ProvenKey]) -> None:
    """Names the first that fails. Each thread takes the next, so a late helper delays nothing."""
    waiting = enumerate(keys)
    shared = len(keys) >= _WORTH_SHARING and cores() > 1
    helping = _helper.submit(_first_failure, ticket_ik, waiting) if shared else None
    failures = [_first_failure(ticket_ik, waiting)]
    if helping and not helping.cancel():
        failures.append(helping.result())
    if any(failures):
        position, refusal = min(filter(None, failures))
        code = Code.BAD_PROOF if refusal.code == Code.BAD_SIGNATURE else refusal.code
        raise Refusal(code, f"keys[{position}]: {refusal}") from refusal


def _first_failure(
    ticket_ik: bytes, waiting: Iterator[tuple[int, ProvenKey]]
) -> tuple[int, Refusal] | None:
    for position, proven in waiting:
        try:
            signed = proof_input(ticket_ik, proven.key)
            verify_signature(decode_key(proven.key), proven.proof, signed, "its proof")
        except Refusal as refusal:
            deque(waiting, 0)  # so that the other thread stops too
            return position, refusal
    return None
