"""A wrong clock for a node's processes, by libfaketime. The node itself has no such setting."""

import os
from pathlib import Path

from evaluation.testbed.node import Node
from vpki.encoding.files import write_private
from vpki.errors import SecmaceError

# libfaketime 0.9.10 fails the call with which Python 3.11 sleeps.
_SLEEP = b"import select, time\ntime.sleep = lambda seconds: select.select([], [], [], seconds)\n"


def find_library() -> Path | None:
    places = (Path("/usr/lib"), Path("/usr/lib64"), Path("/usr/local/lib"))
    patterns = ("faketime/libfaketimeMT.so.1", "*/faketime/libfaketimeMT.so.1")
    return next((found for p in places for each in patterns for found in p.glob(each)), None)


class FakeClock:
    """For the processes that the node starts from now on. Their monotonic clock stays true."""

    def __init__(self, node: Node, folder: Path) -> None:
        library = find_library()
        if library is None:
            raise SecmaceError("libfaketime is not installed")
        self._file = folder / "offset"
        self.set(0)
        write_private(folder / "sitecustomize.py", _SLEEP)
        node.environment |= {
            "LD_PRELOAD": str(library),
            "FAKETIME_TIMESTAMP_FILE": str(self._file),
            "FAKETIME_CACHE_DURATION": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            # With that "fix", a thread that waits for the interpreter's lock spins.
            "FAKETIME_FORCE_MONOTONIC_FIX": "0",
            "FAKETIME_DISABLE_SHM": "1",
            "NO_FAKE_STAT": "1",
            "PYTHONPATH": os.pathsep.join([str(folder), node.environment["PYTHONPATH"]]),
        }

    def set(self, offset: int) -> None:
        """Seconds from the true time. Running processes follow within two seconds."""
        write_private(self._file, f"{offset:+d}\n".encode())
