"""How much of the machine this process may use."""

import os


def cores() -> int:
    """In a container, or under taskset, that is fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
