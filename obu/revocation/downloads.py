"""Getting what a PCA publishes: at its plain-HTTP address if it has one, or else over HTTPS."""

from collections.abc import Callable
from typing import TypeVar

from obu.clocks.offsets import Source
from obu.credentials.wallet import Wallet
from obu.network.link import Link, judging
from vpki.directory.entries import VerifiedEntry
from vpki.errors import Code, Refusal
from vpki.protocol.messages import StatusPass, new_nonce

T = TypeVar("T")


class Downloads:
    def __init__(self, link: Link, wallet: Wallet) -> None:
        self._link, self._wallet = link, wallet

    def get(
        self,
        pca: VerifiedEntry,
        path: str,
        read: Callable[[bytes], T],
        limit: int,
        is_fresh: Callable[[T], bool] = lambda _: True,
    ) -> T:
        """Never conditional: an ETag or a date, echoed, would be a cookie that links pseudonyms."""
        if not pca.claims.status_needs_pseudonym:
            found = self._link.public(pca, path, read, limit)
            if found is not None and is_fresh(found):
                return found
        response = self._link.stating_time(
            lambda now: self._link.call(pca, path, self.pass_for(pca, now()), limit=limit)
        )
        with judging(pca):
            return read(response.body)

    def pass_for(self, pca: VerifiedEntry, now: int | None = None) -> dict[str, str]:
        if not pca.claims.status_needs_pseudonym:
            return {}
        now = self._link.offsets.now(Source.ISSUER) if now is None else now
        if not (self._wallet.at(now) or self._wallet.at(self._link.clock())):
            detail = f"{pca.name} answers only under a current pseudonym, and none is held"
            raise Refusal(Code.AUTHENTICATION_REQUIRED, detail)
        token = self._wallet.sign_request(
            lambda pseudonym: StatusPass(pseudonym, aud=pca.id, nonce=new_nonce(), time=now), now
        )
        return {"Authorization": f"Pseudonym {token}"}
