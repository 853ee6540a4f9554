import secrets

from django.contrib.auth.models import User

from authority import clock
from authority.node import current_node
from evaluation.bench.measure import timed
from evaluation.bench.probes import history
from evaluation.bench.probes.vehicles import TimingTransport, next_interval
from ra import cases
from ra.models import Case
from ra.running import run_due_cases


class Resolving:
    """The RA runs in this process, and reaches the other authorities over HTTPS."""

    def __init__(self) -> None:
        self._transport = TimingTransport()
        self._operators = [
            User.objects.create(username=secrets.token_hex(4), is_superuser=True) for _ in range(2)
        ]

    def fill(self, pseudonyms: int) -> dict[str, float]:
        next_interval(self._transport)
        return history.fill(pseudonyms)

    def at_home(self) -> float:
        return self._evict("home")

    def across_domains(self) -> float:
        return self._evict("abroad")

    def issue_10(self) -> float:
        next_interval(self._transport)
        return self._transport.last_ms

    def _evict(self, domain: str) -> float:
        ra, (analyst, approver) = current_node().host("ra"), self._operators
        for _ in range(10):
            pseudonym = next_interval(self._transport, domain=domain)[0].encoded
            case = cases.file_case(ra, analyst, pseudonym, Case.Action.EVICT, "bench", clock.now())
            cases.approve(ra, approver, case, clock.now())
            elapsed = timed(lambda: run_due_cases(ra, clock.now()))
            case.refresh_from_db()
            if case.state == Case.State.DONE:  # unless the node's own scheduler took it first
                return elapsed
        raise AssertionError(f"the case is {case.state}: {case.note}")
