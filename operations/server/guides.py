"""Guides of the puzzle that have listeners of their own."""

from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

from django.conf import settings

from authority import clock
from authority.admission import puzzle_screening
from authority.management.base import address
from operations.server import Listener, bind
from vpki.directory.entries import check_url
from vpki.encoding.files import write_private
from vpki.encoding.pem import to_pem
from vpki.keys import SoftwareKey
from vpki.transport.tls import self_signed
from vpki.x509.certificates import to_der

METAVAR = "URL[=HOST:PORT]"


def guide_listener(text: str, secret: bytes) -> Listener:
    """`text` is the guide's URL, and after `=` where it listens, if that is somewhere else."""
    given, _, place = text.partition("=")
    url = check_url(given)
    parts = urlsplit(url)
    bound = bind(*address(place)) if place else bind(parts.hostname or "", parts.port or 443)
    screen = partial(puzzle_screening.guide_alone, secret, url)
    return Listener(f"guide/{url}", bound, _certificate(), screen=screen)


def _certificate() -> Path:
    """Self-signed. A guide need prove nothing, because the authority checks its answers."""
    key = SoftwareKey.generate()
    certificate = self_signed("SECMACE guide", key, clock.now())
    path: Path = settings.SECMACE_HOME / "tls" / "puzzle.guide.pem"
    write_private(path, key.to_pem(None) + to_pem("CERTIFICATE", to_der(certificate)))
    return path
