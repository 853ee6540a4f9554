"""Starting and ending a command quickly. Free of Django, since it must come first."""

import atexit
import gc

_USUAL = gc.get_threshold()


def collect_rarely() -> None:
    """Loading Django makes little garbage, and looking for it took half of a command's time."""
    gc.set_threshold(100_000, *_USUAL[1:])
    atexit.register(gc.freeze)


def collect_as_usual() -> None:
    """For a server, whose pauses must be short. What is loaded by now is never looked at again."""
    gc.freeze()
    gc.set_threshold(10_000, *_USUAL[1:])  # one request alone would reach the usual 700
