"""A bound ticket's hidden target commits to the items that it will buy (rule 15).

At a PCA an item is a pseudonym's key, and at a foreign LTCA the hidden target of a new ticket.
"""

from collections.abc import Iterable

from vpki.hashes import LEAF_BYTES, bound_leaf, bound_salt


def leaves_of(rnd: bytes, items: Iterable[bytes], skipped: bytes = b"") -> bytes:
    """Joined, after the leaves of the first items, which a request has `skipped`."""
    numbered = enumerate(items, len(skipped) // LEAF_BYTES)
    return skipped + b"".join([bound_leaf(item, bound_salt(rnd, i)) for i, item in numbered])


def opening(rnd: bytes, leaves: bytes, item: bytes) -> dict[str, bytes]:
    """The fields of an `Origin`. Never `rnd`, with which an RA could test any key."""
    for position, leaf in enumerate(_split(leaves)):
        if bound_leaf(item, salt := bound_salt(rnd, position)) == leaf:
            return {"leaves": leaves, "salt": salt}
    return {"leaves": leaves}


def has_leaf(leaves: bytes, item: bytes, salt: bytes) -> bool:
    return bound_leaf(item, salt) in _split(leaves)


def _split(leaves: bytes) -> list[bytes]:
    return [leaves[start : start + LEAF_BYTES] for start in range(0, len(leaves), LEAF_BYTES)]
