"""What a node's server processes use. Only Linux tells it this way; elsewhere it is None."""

import os
from pathlib import Path

from evaluation.testbed import Node


def megabytes(node: Node) -> float | None:
    """The largest resident size among the server's children."""
    lines = [line for each in _children(node) for line in (each / "status").read_text().split("\n")]
    sizes = [int(line.split()[1]) for line in lines if line.startswith("VmRSS:")]
    return max(sizes) * 1024 / 1e6 if sizes else None


def cpu_ms(node: Node) -> float | None:
    """Of the workers since their start, in the kernel too. The scheduler is none of them."""
    workers = [x for x in _children(node) if (x / "comm").read_text() != "scheduler\n"]
    fields = [(each / "stat").read_text().rpartition(")")[2].split() for each in workers]
    ticks = sum(int(each[11]) + int(each[12]) for each in fields)
    return ticks * 1000 / os.sysconf("SC_CLK_TCK") if workers else None


def _children(node: Node) -> list[Path]:
    assert node.server
    listed = Path(f"/proc/{node.server.pid}/task/{node.server.pid}/children")
    return [Path("/proc", pid) for pid in listed.read_text().split()] if listed.exists() else []
