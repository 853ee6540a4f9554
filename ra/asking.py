"""Sending one case's orders to other authorities."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from authority import clock
from authority.federation import peers
from authority.node import LocalAuthority
from ra.models import Case
from vpki.directory.entries import VerifiedEntry
from vpki.errors import BadAnswer, Code, Refusal, Unreachable
from vpki.protocol.calls import post
from vpki.protocol.messages import Wrapped, new_nonce
from vpki.protocol.resolution import Grounds, Reply, SignedCommand, verify_reply
from vpki.transport import KeptConnections

R = TypeVar("R", bound=Reply)

HUNG_AFTER = 5.0  # seconds; a quicker failure costs the other cases little
# A serial or a digest in hex, with or without colons, or a certificate or message in base64.
_ENCODED = re.compile(r"[A-Za-z0-9+/_=-]{44,}|(?:[0-9A-Fa-f]{2}[: ]?){7,}[0-9A-Fa-f]{2}")


@dataclass(frozen=True, slots=True)
class Asker:
    local: LocalAuthority
    case: Case
    before_each: Callable[[], None]
    hung: dict[str, str]  # why, by id. The cases of one round share it, so that only one waits.
    connections: KeptConnections = field(default_factory=KeptConnections)

    def ask(
        self,
        authority: VerifiedEntry,
        kind: type[SignedCommand],
        reply_kind: type[R],
        **fields: Any,
    ) -> tuple[R, str]:
        """The verified reply, and the JWS that carried it."""
        try:
            return self._ask(authority, kind, reply_kind, **fields)
        except Refusal as refusal:
            if refusal.code != Code.AWAITS_CONSENT or refusal.extra.get("has_grounds"):
                raise
        return self._ask(authority, kind, reply_kind, **fields, grounds=self._grounds())

    def _grounds(self) -> Grounds:
        """Without what names the pseudonym, which an LTCA must not learn (rule 5)."""
        return Grounds(self.case.pk, _ENCODED.sub("[left out]", self.case.reason)[:2000])

    def _ask(
        self,
        authority: VerifiedEntry,
        kind: type[SignedCommand],
        reply_kind: type[R],
        **fields: Any,
    ) -> tuple[R, str]:
        if authority.id in self.hung:
            raise Unreachable(self.hung[authority.id])
        self.before_each()
        now, case = clock.now(), str(self.case.uuid)
        command = kind(
            iss=self.local.id, aud=authority.id, case=case, nonce=new_nonce(), time=now, **fields
        )
        body, path = Wrapped(self.local.sign(command, now)), f"/v1/ra/{kind.KIND}"
        started = time.monotonic()
        try:
            with self.connections.to(authority.id):
                token = post(peers.transport, authority, path, body, Wrapped, now).jws
        except Unreachable as error:
            cause = f"{authority.name} does not answer: {error}"
            if time.monotonic() - started > HUNG_AFTER:
                self.hung[authority.id] = cause
            raise Unreachable(cause) from error
        try:
            reply = verify_reply(token, reply_kind, authority)
        except Refusal as refusal:
            raise BadAnswer(f"the reply of {authority.name} is not valid: {refusal}") from refusal
        expected = (command.iss, case, kind.KIND, command.nonce + 1)
        if (reply.aud, reply.case, reply.order, reply.nonce) != expected:
            raise BadAnswer(f"{authority.name} replied to another order")
        return reply, token
