"""The bytes that keep a vehicle current, with 100,000 revoked pseudonyms spread over a day."""

from collections import Counter
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

from evaluation.bench import rig
from evaluation.bench.measure import Result
from evaluation.bench.probe import probe
from obu import Obu
from vpki.errors import Code, Refusal, SecmaceError
from vpki.period import DAY
from vpki.transport import HttpsTransport, Response

COLD_START_BYTES = 50_000
IDLE_POLL_BYTES = 1000


class Meter:
    """Counts the bytes of the answers' bodies, by the server's address."""

    def __init__(self) -> None:
        self._transport = HttpsTransport()
        self._bytes: Counter[str] = Counter()

    def request(self, method: str, url: str, **options: Any) -> Response:
        response = self._transport.request(method, url, **options)
        self._bytes[f"https://{urlsplit(url).netloc}"] += len(response.body)
        return response

    def during(self, action: Callable[[], object]) -> Counter[str]:
        self._bytes = Counter()
        action()
        return self._bytes


def run(quick: bool = False) -> Result:
    revoked, meter, pcas = 500 if quick else 100_000, Meter(), rig.PCAS.values()
    with (
        rig.deployment(rig.BOTH_FORMATS) as deployment,
        probe(deployment.node_of("pca"), "revoked.Revoked") as inside,
    ):
        for pca in pcas:
            inside("issue", pca, 1, 60)
            inside("fill", pca, revoked - 1)
            inside("revoke", pca, 55)
            inside("publish", pca)
        deployment.serve()
        root, url = deployment.root_certificate.read_bytes(), deployment.urls["ltca"]
        unit, other = (Obu.create(None, root, url, transport=meter) for _ in range(2))

        def poll() -> None:
            if any(state.stale for state in unit.update_crls(pieces=True)):
                raise SecmaceError("the vehicle is not current after a poll")

        def require_refused(numbers: list[int]) -> None:
            for pca in pcas:
                messages = map(bytes.fromhex, inside("messages", pca, [20, 30, 55], True))
                refused = [
                    n for n, x in zip((20, 30, 55), messages, strict=True) if _is_revoked(unit, x)
                ]
                if refused != numbers:
                    raise SecmaceError(f"the vehicle refuses {refused} of {pca}, not {numbers}")

        directory = meter.during(unit.directory).total()
        figures = {"cold_start_bytes": meter.during(poll)}
        require_refused([55])
        # The lesser of two, since the hour ahead may have moved on into a new piece.
        figures["idle_poll_bytes"] = meter.during(poll) & meter.during(poll)
        for pca in pcas:
            inside("revoke", pca, 30)
            inside("publish", pca)
        figures["poll_after_a_revocation_bytes"] = meter.during(poll)
        require_refused([30, 55])
        figures["whole_crl_bytes"] = meter.during(other.update_crls)
    by_format = {
        name: {format: counted[deployment.urls[pca]] for format, pca in rig.PCAS.items()}
        for name, counted in figures.items()
    }
    cold, idle = (max(by_format[name].values()) for name in ("cold_start_bytes", "idle_poll_bytes"))
    return {
        "ratio": max((cold + directory) / COLD_START_BYTES, idle / IDLE_POLL_BYTES),
        **by_format,
        "directory_bytes": directory,
        "revoked_at_each_pca": revoked,
    }


def _is_revoked(unit: Obu, message: bytes) -> bool:
    try:
        unit.verify(message, max_age=DAY)
    except Refusal as refusal:
        if refusal.code != Code.REVOKED:
            raise
        return True
    return False
