"""Which certificates a CAM carries and asks for (ETSI TS 103 097, clause 7.1.1)."""

import threading
from collections.abc import Callable, Mapping

from obu.clocks import Clock
from vpki.its.curves import NEIGHBOURS
from vpki.its.headers import Extras

# A second, less the jitter of a stack's timer, or every other second would have eleven CAMs.
_INTERVAL = 0.95
_MOST_WANTED, _MOST_OWED = 8, 8


class CamProfile:
    """Anyone on the air can cause what it does, so each CAM gains one certificate at most."""

    def __init__(self, monotonic: Clock, authorities: Callable[[], Mapping[bytes, bytes]]) -> None:
        self._monotonic, self._authorities = monotonic, authorities
        self._lock = threading.Lock()
        self._met: dict[bytes, None] = {}
        self._own, self._carried_at = b"", float("-inf")
        # By HashedId3: what it asks for, what it has just asked for, and what others have.
        self._wanted: dict[bytes, None] = {}
        self._asked: dict[bytes, float] = {}
        self._owed: dict[bytes, None] = {}

    def next_cam(self, own: bytes) -> tuple[bool, Extras | None]:
        """Whether the CAM under the pseudonym with this digest carries it, and what else."""
        with self._lock:
            now = self._monotonic()
            if own != self._own:
                if self._own:  # the same open questions would link the two
                    self._wanted, self._owed, self._asked = {}, {}, {}
                self._own, self._carried_at = own, float("-inf")
            if attach := not 0 <= now - self._carried_at < _INTERVAL:
                self._carried_at = now
            wanted, self._wanted = tuple(self._wanted), {}
            if wanted:
                recent = {name: at for name, at in self._asked.items() if now - at < _INTERVAL}
                self._asked = recent | dict.fromkeys(wanted, now)
            # Beside its own certificate, a CA's would make the frame too long.
            offered = self._offer() if self._owed and not attach else b""
        return attach, Extras(wanted, offered) if wanted or offered else None

    def carry_next(self) -> None:
        self._carried_at = float("-inf")

    def heard(self, signer: bytes, extras: Extras | None, *, known: bool) -> None:
        """A CAM. One whose signer is not `known` counts too, or two strangers would both wait."""
        if (signer in self._met and not (extras or self._wanted)) or signer == self._own:
            return
        with self._lock:
            if signer not in self._met:
                if len(self._met) >= NEIGHBOURS:
                    del self._met[next(iter(self._met))]
                self._met[signer] = None
                self.carry_next()
            if known:
                self._wanted.pop(signer[-3:], None)
            if extras:
                self._note(extras)

    def want(self, certificate_id: bytes) -> None:
        name = certificate_id[-3:]
        with self._lock:
            waited = self._monotonic() - self._asked.get(name, float("-inf"))
            if len(self._wanted) < _MOST_WANTED and not 0 <= waited < _INTERVAL:
                self._wanted[name] = None

    def _note(self, extras: Extras) -> None:
        if self._own[-3:] in extras.wanted:
            self.carry_next()
        known = self._authorities()
        for name in extras.wanted:
            if name in known and len(self._owed) < _MOST_OWED:
                self._owed[name] = None
        for name in [*self._owed, *self._wanted] if extras.offered else ():
            if known.get(name) == extras.offered:  # somebody else has answered
                self._owed.pop(name, None)
                self._wanted.pop(name, None)

    def _offer(self) -> bytes:
        del self._owed[name := next(iter(self._owed))]
        return self._authorities().get(name, b"")
