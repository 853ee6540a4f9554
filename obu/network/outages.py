"""Which authorities are down. A ticket names its target for good, so one for them may be lost."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from obu.network.link import Link
from obu.store import StorageError, Store
from obu.store.records import Order, Outage
from vpki.directory import Directory
from vpki.directory.entries import VerifiedEntry
from vpki.errors import BadAnswer, Code, Refusal, SecmaceError, Unreachable


def next_asked(order: Order) -> str:
    """The id of the authority that a stored order waits for."""
    return order.target if order.ticket else order.issuer


def is_frozen(order: Order, directory: Directory) -> bool:
    target = directory.entries.get(order.target)
    return target is not None and order.period.start < target.claims.refuses_before


def is_distrusted(order: Order, directory: Directory) -> bool:
    """Whether the ticket is for a PCA that its LTCA has stopped trusting."""
    issuer = directory.entries.get(order.issuer)
    return not order.exchanged and issuer is not None and order.target in issuer.claims.distrusts


def must_wait(order: Order, directory: Directory) -> bool:
    """Its ticket is kept, since a freeze may be lifted and trust given again."""
    return is_frozen(order, directory) or is_distrusted(order, directory)


class Outages:
    """Stored, because each command is a new process."""

    def __init__(self, store: Store, link: Link) -> None:
        self._store, self._link = store, link

    def is_down(self, authority_id: str) -> bool:
        return self._store.get(Outage, authority_id) is not None

    @contextmanager
    def watching(self, authority_id: str, counts: Callable[[SecmaceError], bool]) -> Iterator[None]:
        try:
            yield
        except (Refusal, BadAnswer, Unreachable) as error:
            if counts(error) and not self.is_down(authority_id):
                with suppress(StorageError):
                    self._store.remember(Outage(authority_id, str(error)))
            raise
        self._clear(authority_id)

    def choose(
        self, candidates: Sequence[VerifiedEntry], failed: dict[str, SecmaceError]
    ) -> VerifiedEntry:
        """The first that is up. `failed` has those not to try again, and gains any that fail."""
        now = self._link.now()
        untried = [candidate for candidate in candidates if candidate.id not in failed]
        if untried and not self.is_down(untried[0].id):
            return untried[0]
        # An order that waits for one is a better test of it than its own word.
        awaited = {next_asked(x) for x in self._store.all(Order) if x.period.end > now}
        for candidate in sorted(untried, key=lambda x: x.id in awaited and self.is_down(x.id)):
            if not self.is_down(candidate.id):
                return candidate
            try:
                self._probe(candidate)
            except (Refusal, Unreachable) as error:
                failed[candidate.id] = error
            else:
                if candidate.id not in awaited:
                    self._clear(candidate.id)
                return candidate
        raise failed[candidates[0].id]

    def _probe(self, authority: VerifiedEntry) -> None:
        try:
            self._link.call(authority, "/v1/health", {}, limit=4096)
        except BadAnswer:
            pass  # a proxy may keep the route to itself
        except Refusal as refusal:
            if refusal.code != Code.NOT_FOUND:
                raise

    def _clear(self, authority_id: str) -> None:
        if outage := self._store.get(Outage, authority_id):
            with suppress(StorageError):
                self._store.remember(drop=[outage])


is_on_hold = is_frozen  # its released name
