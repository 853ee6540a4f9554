"""Archiving all that is due at once, as after an upgrade. The schedule does it bit by bit."""

from tqdm import tqdm

import ltca.archive
import pca.archive
from authority.node import current_node
from authority.storage import database, deadlines
from ltca.models import Exchange, Ticket
from pca.models import Batch, Pseudonym
from vpki.x509.identity import Role

_ARCHIVES = {Role.LTCA: ltca.archive, Role.PCA: pca.archive}
_LIVE = (Ticket, Exchange, Batch, Pseudonym)


def archive_ended(now: int) -> dict[str, int]:
    """How many tickets each authority has moved. What is moved stays so if this is interrupted."""
    moved = {}
    with deadlines.within(deadlines.BULK_SECONDS):
        for local in (local for local in current_node().authorities() if local.role in _ARCHIVES):
            archive, moved[local.name] = _ARCHIVES[local.role], 0
            if not (total := archive.count_ended(local, now)):
                continue
            with tqdm(
                desc=f"Archiving {local.name}", total=total, unit=" tickets", disable=None
            ) as bar:
                for count in archive.move_ended(local, now):
                    moved[local.name] += count
                    bar.update(count)
    return moved


def shrink_live_tables() -> None:
    database.shrink(_LIVE)
