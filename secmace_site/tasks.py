"""The scheduled tasks that concern several apps."""

from authority.sweeps import raise_failures, sweep
from secmace_site.backups import recovering


@sweep
def recover_revocations(now: int) -> None:
    recovering.shorten_misdated_holds(now)
    raise_failures(recovering.ask_peers(now).failures)
