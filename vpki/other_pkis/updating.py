"""Asking managers and distribution centres for newer lists. What they send is signed."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from vpki.errors import BadAnswer, Refusal, SecmaceError, Unreachable
from vpki.etsi.content import Kind
from vpki.etsi.lists import SEQUENCES, Holder
from vpki.its.messages import SIGNED, decode_signed_data
from vpki.other_pkis.holdings import MAX_LIST_BYTES, Holdings, Manager, name_of
from vpki.transport import Transport

_MOST_DELTAS, _MOST_ADDRESSES = 16, 3


class _Absent(BadAnswer):
    """The centre says that it has no such file."""


class Updating:
    """`take` checks and stores one file, and returns all that is then held."""

    def __init__(
        self, transport: Transport, take: Callable[[bytes], Holdings], mirror: str | None = None
    ) -> None:
        self._transport, self._take, self._mirror = transport, take, mirror
        self._down: dict[str, Unreachable] = {}  # so that each costs one wait

    def run(self, held: Holdings) -> list[str]:
        """Returns what has failed. One failure stops no other update."""
        self._held, self._failures = held, list[str]()
        for manager in held.stored.managers:
            urls = [entry.urls[0] for entry in manager.entries(Holder.TLM)]
            self._try(f"list of {name_of(manager.certificate)}", urls, self._manager, manager)
        for root_id, root in self._held.roots.items():
            self._try(f"list of {root.name}", root.centres, self._list, root_id)
            centres = self._held.roots.get(root_id, root).centres
            self._try(f"CRL of {root.name}", centres, self._crl, root_id)
        return self._failures

    def _try(
        self, what: str, urls: Sequence[str], step: Callable[..., None], whose: object
    ) -> None:
        errors = []
        for url in urls[:_MOST_ADDRESSES] if self._mirror is None else [self._mirror]:
            try:
                return step(url.rstrip("/"), whose)
            except (Refusal, BadAnswer, Unreachable) as error:
                errors.append(str(error))
        return self._failures.append(
            f"no new {what}: {errors[0] if errors else 'no address is listed'}"
        )

    def _manager(self, url: str, manager: Manager) -> None:
        # Its link is served only once there is one, and its last list may stay where it was.
        with suppress(Refusal, BadAnswer):
            self._get(url, "gettlmlinkcertificate", Kind.MANAGERS_LINK)
        held = self._held.stored.managers
        if not (own := next((x for x in held if manager.certificates[0] in x.certificates), None)):
            return None  # it was removed meanwhile
        later = [own.successor_hash[-8:], *(x.id for x in own.listed_successors)]
        for successor in dict.fromkeys(filter(None, later)):
            try:
                return self._get(url, f"getectl/{successor.hex().upper()}", Kind.MANAGERS_LIST)
            except BadAnswer:
                pass  # it has signed none yet
            except Refusal as refusal:
                whose = f"{name_of(own.certificate)}'s successor"
                self._failures.append(f"no new list of {whose}: {refusal}")
        return self._get(url, f"getectl/{own.certificate.id.hex().upper()}", Kind.MANAGERS_LIST)

    def _list(self, url: str, root_id: bytes) -> None:
        path, first = f"getctl/{root_id.hex().upper()}", self._sequence(root_id)
        try:
            for number in () if first is None else range(first + 1, first + 1 + _MOST_DELTAS):
                self._get(url, f"{path}/{number % SEQUENCES}", Kind.ROOTS_LIST, root_id)
        except (Refusal, BadAnswer) as error:
            if isinstance(error, _Absent) and self._sequence(root_id) != first:
                return
        self._get(url, path, Kind.ROOTS_LIST, root_id)  # a centre need not keep deltas

    def _crl(self, url: str, root_id: bytes) -> None:
        self._get(url, f"getcrl/{root_id.hex().upper()}", Kind.CA_CRL, root_id)

    def _sequence(self, root_id: bytes) -> int | None:
        root = self._held.roots.get(root_id)
        return root.files.held.listed.sequence if root and root.files.held else None

    def _get(self, url: str, path: str, kind: Kind, root_id: bytes | None = None) -> None:
        if url in self._down:
            raise self._down[url]
        try:
            response = self._transport.request(
                "GET", f"{url}/{path}", issuers=None, limit=MAX_LIST_BYTES
            )
        except Unreachable as error:
            self._down[url] = error
            raise
        except SecmaceError as error:  # such as an address that is none
            raise BadAnswer(str(error)) from error
        if response.status != 200:
            fault = _Absent if response.status == 404 else BadAnswer
            raise fault(f"{url}/{path} answered with status {response.status}")
        # Or a centre could have any root of its own trusted.
        if not response.body.startswith(SIGNED):
            raise BadAnswer(f"{url}/{path} answered with nothing that is signed")
        # Or it could hold a new CRL back, and the update would seem to succeed.
        data = decode_signed_data(response.body, "trust list", MAX_LIST_BYTES)
        if not data.payload.startswith(kind.header) or root_id not in (None, data.signer_id):
            raise BadAnswer(f"{url}/{path} answered with another file")
        self._held = self._take(response.body)
