"""How the demo makes sure of what it prints."""

import time
from collections.abc import Callable, Sequence

from vpki.directory import Directory
from vpki.errors import Code, Refusal, SecmaceError
from vpki.formats.base import Pseudonym
from vpki.formats.registry import FORMATS
from vpki.protocol import calls
from vpki.transport import HttpsTransport

_PATIENCE = 120


def require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise SecmaceError(f"the demo failed: {otherwise}")


def wait_until(condition: Callable[[], bool], what: str) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not condition():
        require(time.monotonic() < deadline, f"it waited {_PATIENCE} s in vain until {what}")
        time.sleep(0.25)


def is_refused(action: Callable[[], object], code: Code = Code.REVOKED) -> bool:
    try:
        action()
    except Refusal as refusal:
        if refusal.code != code:
            raise
        return True
    return False


def on_crls(pseudonyms: Sequence[Pseudonym], directory: Directory) -> list[bool]:
    """Whether each is on its PCA's newest full CRL."""
    listed: dict[str, set[bytes]] = {}
    found = []
    for pseudonym in pseudonyms:
        verified, form = directory.verify_pseudonym(pseudonym), FORMATS[pseudonym.format]
        key_id = verified.issuer.certificate.key_id
        if key_id not in listed:
            body = calls.call(HttpsTransport(), verified.pca, f"/v1/crl/{key_id}", int(time.time()))
            crl = form.read_crl(body.body, verified.issuer)
            listed[key_id] = {entry.identifier for entry in crl.entries}
        found.append(not listed[key_id].isdisjoint(form.crl_identifiers(pseudonym)))
    return found
