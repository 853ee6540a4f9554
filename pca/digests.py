"""Finding an IEEE 1609.2 pseudonym by its HashedId8, as radios and CRLs name it.

No index has the digests: it would slow down every issue, for a question that operators rarely ask.
"""

import time

from authority.models import Revocation
from authority.node import LocalAuthority
from pca.models import Batch
from vpki.formats.ieee1609dot2_neighbours import hash_of
from vpki.formats.registry import read_pseudonym

_HASHED_ID10 = 10
_PATIENCE = 10.0  # seconds


def revocation_of(local: LocalAuthority, digest: bytes) -> Revocation | None:
    own = Revocation.objects.filter(key_id__in=[key.pk for key in local.keys.values()])
    for pk, hashes in own.values_list("pk", "hashes").iterator():
        ends = range(_HASHED_ID10, len(hashes) + 1, _HASHED_ID10)
        if any(hashes[:end].endswith(digest) for end in ends):
            return own.get(pk=pk)
    return None


def serial_of(local: LocalAuthority, digest: bytes) -> bytes | None:
    """Among those that are not archived, newest first, for as long as an operator would wait."""
    deadline = time.monotonic() + _PATIENCE
    batches = Batch.objects.filter(authority_id=local.pk).only("packed").order_by("-pk")
    rest = batches
    while time.monotonic() < deadline and (part := list(rest[:200])):
        for issued in (issued for batch in part for issued in batch.unpack()):
            if hash_of(issued.certificate).endswith(digest):
                return read_pseudonym(issued.certificate).serial
        rest = batches.filter(pk__lt=part[-1].pk)
    return None
