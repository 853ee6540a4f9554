"""Asking a PCA by OCSP. Always over HTTPS, since the request names pseudonyms."""

import secrets
from collections import defaultdict
from collections.abc import Callable, Sequence

from obu.credentials.wallet import Wallet
from obu.network.discovery import Discovery
from obu.network.link import Link, judging
from obu.revocation.downloads import Downloads
from vpki import ocsp
from vpki.directory import Directory, VerifiedPseudonym
from vpki.formats.base import Pseudonym
from vpki.period import CLOCK_SKEW
from vpki.transport import Response

OCSP_BATCH = 500


class StatusChecks:
    def __init__(self, link: Link, discovery: Discovery, wallet: Wallet) -> None:
        self._link, self._discovery, self._downloads = link, discovery, Downloads(link, wallet)

    def ask(self, pseudonyms: Sequence[Pseudonym]) -> list[ocsp.Status]:
        return self._discovery.using(lambda directory: self._ask(pseudonyms, directory))

    def _ask(self, pseudonyms: Sequence[Pseudonym], directory: Directory) -> list[ocsp.Status]:
        verified = [directory.verify_pseudonym(pseudonym) for pseudonym in pseudonyms]
        by_issuer = defaultdict(list)
        for position, one in enumerate(verified):
            by_issuer[one.issuer.certificate.key_id].append(position)
        statuses: dict[int, ocsp.Status] = {}
        for positions in by_issuer.values():
            for offset in range(0, len(positions), OCSP_BATCH):
                batch = positions[offset : offset + OCSP_BATCH]
                answers = self._ask_batch([verified[position] for position in batch])
                statuses.update(zip(batch, answers, strict=True))
        return [statuses[position] for position in range(len(verified))]

    def _ask_batch(self, batch: Sequence[VerifiedPseudonym]) -> list[ocsp.Status]:
        pca, issuer = batch[0].pca, batch[0].issuer.certificate.x509
        serials = [one.pseudonym.serial for one in batch]
        request = ocsp.build_request(serials, issuer, secrets.token_bytes(32))

        def send(now: Callable[[], int]) -> Response:
            proof = self._downloads.pass_for(pca, now())
            headers = {"Content-Type": "application/ocsp-request", **proof}
            return self._link.call(pca, "/v1/ocsp", headers, request)

        response = self._link.stating_time(send)
        with judging(pca):
            return ocsp.read_response(response.body, request, issuer, self._link.now(), CLOCK_SKEW)
