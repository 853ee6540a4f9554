"""A PCA's revocations for the present and the next hour, in pieces that a signed head names."""

from functools import partial

from obu.network.link import Link
from obu.revocation.downloads import Downloads
from obu.store import Store
from obu.store.records import KnownHead, KnownPiece
from vpki.directory.entries import VerifiedEntry
from vpki.errors import BadAnswer, Code, Refusal
from vpki.period import CLOCK_SKEW, Period
from vpki.protocol import crl_pieces
from vpki.protocol.crl_pieces import AHEAD, HEAD_PATH, MAX_HEAD_BYTES, Head, Piece


class Pieces:
    def __init__(self, store: Store, link: Link, downloads: Downloads) -> None:
        self._store, self._link, self._downloads = store, link, downloads

    def known(self, pca_id: str) -> tuple[KnownHead | None, list[KnownPiece]]:
        pieces = [piece for piece in self._store.all(KnownPiece) if piece.pca == pca_id]
        return self._store.get(KnownHead, pca_id), pieces

    def update(self, pca: VerifiedEntry) -> bool:
        """Returns False if the PCA has none that this release can read."""
        try:
            head = self._downloads.get(pca, HEAD_PATH, partial(self._read, pca), MAX_HEAD_BYTES)
        except Refusal as refusal:
            if refusal.code == Code.NOT_FOUND:
                return False
            raise
        except BadAnswer as error:
            cause = error.__cause__
            if isinstance(cause, Refusal) and cause.code in (Code.STALE, Code.CLOCK_SKEW):
                raise  # its whole CRL is no newer
            return False
        now = self._link.now()
        span = Period(now - CLOCK_SKEW, now + AHEAD)
        held = {piece.id: piece for piece in self.known(pca.id)[1]}
        pieces: list[KnownPiece] = []
        # The present first, and what has come is kept: the link may break at any moment.
        missing = sorted(head.needed(span), key=lambda piece: piece.period)
        try:
            while missing:
                piece, name = missing[0], f"{pca.id}/{missing[0].name}"
                body = held[name].body if name in held else self._download(pca, piece)
                pieces.append(KnownPiece(name, pca.id, piece.period.end, body))
                del missing[0]
        finally:
            self._keep(head, span, pieces, missing)
        return True

    def _read(self, pca: VerifiedEntry, body: bytes) -> Head:
        now, known = self._link.now(), self._store.get(KnownHead, pca.id)
        head = crl_pieces.read_head(body, pca, now)
        if known and known.this_update <= now + CLOCK_SKEW:  # or a wrong clock gave its number
            head.require_to_follow(known.number)
        return head

    def _download(self, pca: VerifiedEntry, piece: Piece) -> bytes:
        def read(body: bytes) -> bytes:
            piece.read(body)
            return body

        # With room for a refusal, which may be longer than a piece.
        return self._downloads.get(pca, piece.path, read, piece.size + MAX_HEAD_BYTES)

    def _keep(
        self, head: Head, span: Period, pieces: list[KnownPiece], missing: list[Piece]
    ) -> None:
        complete_until = missing[0].period.start if missing else span.end
        # Up to the end of an interval, so that a poll that finds nothing new writes nothing.
        complete_until += -(complete_until - head.period.start) % head.interval
        until = min(head.next_update, head.period.end - 1, complete_until - 1)
        new = KnownHead(head.pca, head.number, head.this_update, until)
        with self._store.exclusive():
            old, held = self.known(head.pca)
            now = self._link.now()
            if old and old.number > head.number and old.this_update <= now + CLOCK_SKEW:
                return  # another process was quicker
            named = {piece.id for piece in pieces}
            # A message under a pseudonym that has just ended may still be fresh.
            outdated = [
                piece
                for piece in held
                if piece.id not in named and not (missing or span.start < piece.end <= now)
            ]
            added = [piece for piece in pieces if piece not in held]
            heads = [new] if new != old and (until >= now or not old) else []
            if heads or added or outdated:
                self._store.remember(*heads, *added, drop=outdated)
