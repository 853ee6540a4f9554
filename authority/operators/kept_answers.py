"""The answers that a repeated call or form gets again.

They hold passwords and tokens, so each is encrypted under a secret that the caller sends and the
node does not store. Neither its database nor a backup opens them.
"""

from cryptography.hazmat.primitives.ciphers.aead import AESSIV
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from authority.clock import Now
from authority.models import KeptAnswer
from vpki.period import DAY

KEPT_FOR = 7 * DAY
_PURGED_AT_ONCE = 100


def cipher(secret: str) -> AESSIV:
    return AESSIV(HKDF(SHA256(), 64, None, b"secmace/v1/answer").derive(secret.encode()))


def purge(now: int) -> None:
    """Each call deletes more than it adds, so the table needs no task of its own."""
    old = KeptAnswer.objects.filter(time__lt=Now(now).earliest - KEPT_FOR)
    if keys := list(old.values_list("pk", flat=True)[:_PURGED_AT_ONCE]):
        KeptAnswer.objects.filter(pk__in=keys).delete()
