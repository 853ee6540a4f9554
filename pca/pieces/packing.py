"""Which revoked pseudonyms go into which piece.

A piece never changes, so what is newly revoked goes into a new one. The aims pull against each
other: few pieces, so that the head is small; few rewritten, so that a poll is cheap; and little
in them that has expired, so that a cold start is.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping

Fingerprints = frozenset[bytes]
# The first interval in which a pseudonym is valid, and the one after its last.
Span = tuple[int, int]

MOST_PIECES = 20  # keeps the head under 1,000 bytes
# Merging well below the limit leaves room, or each new entry would rewrite a large piece.
_AFTER_MERGING = 13
_FEW = 64  # entries that cost less than the request for them
_MANY = 512


def repack(previous: Iterable[Fingerprints], live: Mapping[bytes, Span]) -> list[Fingerprints]:
    """Pieces that hold all of `live` between them: the `previous` ones, where they still serve."""
    current = frozenset(live)
    pieces = [piece for piece in previous if _serves(piece, current)]
    fresh = current.difference(*pieces)
    if len(fresh) >= _MANY:
        pieces += _by_interval(fresh, live)
    elif fresh:
        # As a binary counter carries, so that an entry is rewritten only a few times.
        pieces.sort(key=len)
        while pieces and len(pieces[0]) <= len(fresh) < _MANY // 2:
            fresh |= pieces.pop(0) & current
        pieces.append(fresh)
    if len(pieces) > MOST_PIECES:
        while len(pieces) > _AFTER_MERGING:
            pieces.sort(key=len)
            pieces[:2] = [(pieces[0] | pieces[1]) & current]
    return pieces


def span_of(piece: Fingerprints, live: Mapping[bytes, Span]) -> Span:
    spans = {live[entry] for entry in piece if entry in live}
    return min(first for first, _ in spans), max(after for _, after in spans)


def _serves(piece: Fingerprints, current: Fingerprints) -> bool:
    expired = len(piece - current)
    return expired < len(piece) and expired <= max(_FEW, len(piece) // 5)


def _by_interval(fresh: Fingerprints, live: Mapping[bytes, Span]) -> list[Fingerprints]:
    """By the interval in which they end, so that a piece's entries expire together."""
    groups = defaultdict(list)
    for entry in fresh:
        groups[live[entry][1]].append(entry)
    large = [frozenset(group) for group in groups.values() if len(group) >= _MANY // 2]
    rest = fresh.difference(*large)
    return [*large, rest] if rest else large
