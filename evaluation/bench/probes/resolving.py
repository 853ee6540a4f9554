import secrets
from collections.abc import Callable

from django.contrib.auth.models import User

from authority import clock
from authority.node import current_node
from evaluation.bench.measure import timed
from evaluation.bench.probes import history, records
from evaluation.bench.probes.vehicles import TimingTransport, next_interval
from obu import Pseudonym
from pca.resolving import look_up
from ra import cases
from ra.models import Case
from ra.running import run_due_cases
from vpki.formats.base import serial_of


class Resolving:
    """The RA runs in this process, and reaches the other authorities over HTTPS."""

    def __init__(self) -> None:
        self._transport = TimingTransport()
        self._operators = [
            User.objects.create(username=secrets.token_hex(4), is_superuser=True) for _ in range(2)
        ]

    def fill(self, pseudonyms: int, archived_cases: int) -> dict[str, float]:
        self._archived = [next_interval(self._transport)[0] for _ in range(archived_cases)]
        records.archive_early()
        next_interval(self._transport)
        return history.fill(pseudonyms)

    def at_home(self) -> float:
        return self._evict(lambda: next_interval(self._transport)[0])

    def across_domains(self) -> float:
        return self._evict(lambda: next_interval(self._transport, domain="abroad")[0])

    def from_the_archive(self) -> float:
        return self._evict(self._archived.pop)

    def unknown_serial(self) -> float:
        """What OCSP must do for one: look in every partition."""
        pca = current_node().authority("pca")
        return timed(lambda: look_up(pca, [serial_of(secrets.token_bytes(32))]))

    def issue_10(self) -> float:
        next_interval(self._transport)
        return self._transport.last_ms

    def _evict(self, offender: Callable[[], Pseudonym]) -> float:
        ra, (analyst, approver) = current_node().authority("ra"), self._operators
        for _ in range(10):
            pseudonym = offender().encoded
            case = cases.file_case(ra, analyst, pseudonym, Case.Action.EVICT, "bench", clock.now())
            cases.approve(ra, approver, case, clock.now())
            elapsed = timed(lambda: run_due_cases(ra, clock.now()))
            case.refresh_from_db()
            if case.state == Case.State.DONE:  # unless the node's own scheduler took it first
                return elapsed
        raise AssertionError(f"the case is {case.state}: {case.note}")
