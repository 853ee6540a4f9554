"""The release's units, which are all given `url`, before and after their LTCA moves from there."""

import time
from pathlib import Path

from obu import Obu, Period


def main(folder, root, url, enrol, again=()):
    """Returns the address at which each last got a ticket."""
    seen, now = {}, int(time.time())
    for name, token in enrol.items():
        with Obu.create(Path(folder, name), Path(root).read_bytes(), url) as obu:
            obu.enrol(token)
            obu.fetch(Period(now, now + 60))
            seen[name] = obu.directory().find("ltca").url
    for name in again:
        with Obu.open(Path(folder, name)) as obu:
            assert obu.directory().find("ltca").url == url
            assert obu.fetch(Period(now + 1200, now + 1260))
            obu._discovery.refresh(obu._discovery.known())  # as it does within the hour
            assert obu.fetch(Period(now + 2400, now + 2460))
            seen[name] = obu.directory().find("ltca").url
    return seen
