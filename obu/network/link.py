"""Every request that the vehicle makes."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import TypeVar

from obu.clocks import Clock as Clock
from obu.clocks import Clocks, Pause, Watermark
from obu.clocks.offsets import Offsets, Source
from obu.clocks.watermark import disagreement
from obu.store import Store
from vpki.directory.entries import VerifiedEntry, check_url
from vpki.errors import BadAnswer, Code, Refusal, SecmaceError
from vpki.period import CLOCK_SKEW
from vpki.protocol import calls, withdrawals
from vpki.protocol.messages import Answer, new_nonce
from vpki.transport import MAX_ANSWER_BYTES, ClientIdentity, HttpsTransport, Response, Transport
from vpki.transport.proxies import proxy_for
from vpki.transport.targets import Target
from vpki.x509.identity import Role

# A call waits this long in all for a busy server. Beyond that, its caller decides.
PATIENCE = 10
_LONGEST_PAUSE = 3600
_SET_BY = 2 * CLOCK_SKEW  # from as slow as a clock may be to as fast
_WITHOUT_PUBLIC_ADDRESS = 600  # or one that is blocked would cost every request a timeout

A = TypeVar("A", bound=Answer)
T = TypeVar("T")


def is_ldap(url: str) -> bool:
    return url.strip().lower().startswith(("ldap:", "ldaps:"))


def directory_url(url: str) -> str:
    """Where a unit reads the directory: at an authority, or at `ldap://host/base`."""
    if is_ldap(url):
        from vpki.directory import ldap

        return str(ldap.Address.parse(url))
    return check_url(url.strip().removesuffix("/v1/directory"))


def retry_after(error: Exception) -> float:
    """The seconds for which `error` asks to be left alone."""
    if not (isinstance(error, Refusal) and error.code == Code.RATE_LIMITED):
        return 0
    seconds = error.extra.get("retry_after")
    return min(seconds, _LONGEST_PAUSE) if isinstance(seconds, int | float) and seconds > 1 else 1


def _by_the_same_way(plain: str, secure: str) -> bool:
    """Whoever sets only HTTPS_PROXY to hide an address must not have it shown by plain HTTP."""
    try:
        first, second = (proxy_for(Target.parse(url)) for url in (plain, secure))
    except SecmaceError:
        return False
    return second is None or (first is not None and first.address == second.address)


@contextmanager
def judging(authority: VerifiedEntry) -> Iterator[None]:
    """A check that fails in here is the fault of `authority`."""
    try:
        yield
    except (Refusal, BadAnswer) as error:
        raise BadAnswer(f"the answer of {authority.name} is wrong: {error}") from error


class Link:
    def __init__(
        self, transport: Transport, clocks: Clocks, watermark: Watermark, store: Store | None = None
    ) -> None:
        self.transport = transport
        self.offsets = Offsets(store or Store(), clocks.wall)
        self.clocks, self.clock, self.watermark = clocks, clocks.wall, watermark
        self._closed: dict[str, Pause] = {}

    def now(self) -> int:
        return int(self.clock())

    def earliest_now(self, source: Source) -> int:
        """A slot has ended only once this unit's clock and the LTCA's both say so."""
        return min(self.now(), self.offsets.now(source))

    def directory(self, url: str) -> bytes:
        if is_ldap(url):
            from vpki.directory import (
                ldap,  # its library is slow to load, and most units never need it
            )

            return ldap.fetch_directory(url)
        return self._send(url, lambda: calls.fetch_directory(self.transport, url))

    def ask(
        self,
        authority: VerifiedEntry,
        path: str,
        write: Callable[[int, int], object],
        kind: type[A],
        identity: ClientIdentity | None = None,
        *,
        dial_first: bool = False,
        at_home: bool = False,
        headers: Mapping[str, str] | None = None,
    ) -> A:
        """Post the message that `write` makes from a nonce and the time, and check both.

        With `dial_first`, `write` runs during the handshake, so the server can see if it is slow.
        `at_home` says that `authority` is the vehicle's own LTCA.
        """
        is_ltca = authority.role is Role.LTCA
        headers = {**(headers or {}), **(withdrawals.header_for(authority) if at_home else {})}

        def attempt(now: Callable[[], int]) -> A:
            with self._dialling(authority, identity) if dial_first else nullcontext():
                nonce, own, stated = new_nonce(), self.now(), now()
                message = write(nonce, stated)
                answer = calls.post(
                    self.transport,
                    authority,
                    path,
                    message,
                    kind,
                    own,
                    identity=identity,
                    headers=headers,
                )
            # Any other could sound out this unit's clock, by which of its answers are taken.
            sent = own if at_home else stated
            with judging(authority):
                if answer.nonce != nonce + 1:
                    raise BadAnswer("its nonce is not that of the request plus one")
                if not sent - CLOCK_SKEW <= answer.time <= sent + self.now() - own + CLOCK_SKEW:
                    raise BadAnswer(f"its time is {answer.time - sent:+} s from this clock's")
            self.watermark.witness(answer.time)
            if is_ltca:
                self.offsets.learn(answer.time, Source.HOME if at_home else Source.ISSUER)
            return answer

        return self.stating_time(
            lambda now: self._send(authority.url, lambda: attempt(now)),
            Source.HOME if is_ltca else Source.ISSUER,
            at_home=at_home,
        )

    def stating_time(
        self,
        send: Callable[[Callable[[], int]], T],
        source: Source = Source.ISSUER,
        *,
        at_home: bool = False,
    ) -> T:
        """Call `send` with the clock by which its request states the time.

        This unit's clock may have been set since the offset was learnt. Then the request goes
        once more with the server's own time, which is not kept.
        """
        try:
            return send(lambda: self.offsets.now(source))
        except Refusal as refusal:
            theirs, own = refusal.extra.get("server_time"), self.now()
            if refusal.code != Code.CLOCK_SKEW or not isinstance(theirs, int):
                raise
            # Only the home LTCA is compared with this unit's clock, for the reason in `ask`.
            near, limit = (own, CLOCK_SKEW) if at_home else (self.offsets.now(source), _SET_BY)
            if abs(theirs - near) > limit:
                raise
            ahead = theirs - own
        return send(lambda: self.now() + ahead)

    def call(
        self,
        authority: VerifiedEntry,
        path: str,
        headers: Mapping[str, str],
        body: bytes | None = None,
        limit: int = MAX_ANSWER_BYTES,
    ) -> Response:
        def attempt() -> Response:
            return calls.call(
                self.transport,
                authority,
                path,
                self.now(),
                body=body,
                headers=headers,
                limit=limit,
            )

        return self._send(authority.url, attempt)

    def _dialling(
        self, authority: VerifiedEntry, identity: ClientIdentity | None
    ) -> AbstractContextManager[None]:
        if not isinstance(self.transport, HttpsTransport):
            return nullcontext()
        return self.transport.dialling(authority.url, authority.tls_issuers(self.now()), identity)

    def _send(self, url: str, attempt: Callable[[], T]) -> T:
        """The one way out. Each call of `attempt` is one request on a connection of its own."""
        left = math.ceil(self._closed[url].left()) if url in self._closed else 0
        if left > 0:
            detail = f"{url} is busy, and asked for {left} s more without requests"
            raise Refusal(Code.RATE_LIMITED, detail, retry_after=left)
        waited = 0.0
        while True:
            try:
                return attempt()
            except Refusal as refusal:
                pause = retry_after(refusal)
                if not pause:
                    self._blame_the_clock(refusal, url)
                    raise
                waited += pause
                if waited > PATIENCE:
                    self._closed[url] = Pause(self.clocks, pause)
                    raise
            time.sleep(pause)

    def _blame_the_clock(self, refusal: Refusal, url: str) -> None:
        theirs = refusal.extra.get("server_time")
        if refusal.code == Code.CLOCK_SKEW and isinstance(theirs, int):
            detail = disagreement(self.clock(), url, theirs)
            raise Refusal(Code.CLOCK_SKEW, detail, server_time=theirs) from refusal

    def public(
        self, authority: VerifiedEntry, path: str, read: Callable[[bytes], T], limit: int
    ) -> T | None:
        """What `read` makes of a signed document at the plain-HTTP address, if all goes well.

        Anyone on the way can alter the answer, so a failure only means: ask over HTTPS.
        """
        url = authority.claims.public_url
        if not url or (url in self._closed and self._closed[url].left()):
            return None
        if not _by_the_same_way(url, authority.url):
            return None
        try:
            response = self.transport.request("GET", url + path, issuers=None, limit=limit)
        except SecmaceError:
            self._closed[url] = Pause(self.clocks, _WITHOUT_PUBLIC_ADDRESS)
            return None
        with suppress(Refusal, BadAnswer):
            if response.status == 200:
                return read(response.body)
        return None
