"""Units of the release that fetch one interval after another, and give up at the first failure."""

import time
from pathlib import Path

from obu import Obu, Period


def main(root, url, tokens, stop, progress):
    units = [Obu.create(None, Path(root).read_bytes(), url) for _ in tokens]
    for unit, token in zip(units, tokens, strict=True):
        unit.enrol(token)
    start, count = int(time.time()) // 600 * 600 + 1200, 0
    while not Path(stop).exists():
        for unit in units:
            assert unit.fetch(Period(start + 600 * count, start + 600 * (count + 1)))
        count += 1
        Path(progress).write_text("." * count)
        time.sleep(0.2)
    return [[p.encoded.hex() for p in unit.pseudonyms()] for unit in units]
