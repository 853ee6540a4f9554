"""`Idempotency-Key`: a call that is repeated acts once, and gets its first answer again."""

import re
from collections.abc import Callable
from typing import Any

import msgspec

from authority.clock import Now
from authority.models import KeptAnswer, ServiceToken
from authority.operators import kept_answers
from authority.storage.transactions import atomic
from vpki.encoding import wire
from vpki.errors import Code, Refusal
from vpki.hashes import digest

HEADER, REPLAYED = "Idempotency-Key", "Idempotent-Replayed"
KEY_PATTERN = "^[!-~]([ -~]{0,253}[!-~])?$"


class Call:
    def __init__(self, token: ServiceToken, secret: str, key: str) -> None:
        if not re.fullmatch(KEY_PATTERN, key):
            raise Refusal(
                Code.MALFORMED, f"{HEADER} takes 1 to 255 ASCII characters, such as a UUID"
            )
        # The IETF's draft puts it in quotes, and most clients do not.
        self._token, self._key = token, digest("idempotency-key", secret, key.strip('"'))
        self._cipher = kept_answers.cipher(secret)

    def answer_once(
        self,
        asked: tuple[str | bytes, ...],
        act: Callable[[], tuple[int, bytes]],
        freshen: Callable[[Any], None],
        now: int,
    ) -> tuple[int, bytes, bool]:
        """The status, the body, and whether it is a repeat. A refusal leaves the key unused."""
        kept_answers.purge(now)
        request = digest("idempotent-request", self._key, *asked)
        with atomic():
            # The unique key makes a parallel repeat wait here, until the first call has ended.
            kept, new = KeptAnswer.objects.select_for_update().get_or_create(
                token=self._token,
                key=self._key,
                defaults={"request": request, "sealed": b"", "time": Now(now).present},
            )
            if new:
                status, body = act()
            elif kept.request != request:
                raise Refusal(Code.POLICY, f"this {HEADER} has been used for another request")
            else:
                opened = self._cipher.decrypt(kept.sealed, [request])
                status, answer = int(opened[:3]), msgspec.json.decode(opened[3:])
                freshen(answer)
                body = wire.encode(answer)
            kept.sealed = self._cipher.encrypt(b"%d%b" % (status, body), [request])
            kept.save(update_fields=["sealed"])
        return status, body, not new
