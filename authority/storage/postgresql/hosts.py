"""Which of several PostgreSQL servers to try first.

libpq can look for the primary itself, but it asks in the URL's order, and so waits for a dead
machine at every connection. And it believes what a server says at login, which PgBouncer repeats
from memory: a standby that has been promoted is never found.
"""

from typing import Any

PRIMARY, STANDBY, SILENT = range(3)
_PARTS = ("host", "hostaddr", "port")
_last_seen: dict[tuple[Any, ...], int] = {}
_primary: tuple[Any, ...] = ()


def candidates(parameters: dict[str, Any]) -> list[dict[str, Any]]:
    """The parameters for each server, the likeliest first. Empty if libpq is to choose."""
    lists = {name: str(parameters[name]).split(",") for name in _PARTS if parameters.get(name)}
    count = max(map(len, lists.values()), default=1)
    if len(lists.get("port", ())) == 1:
        lists["port"] *= count
    wants_primary = parameters.get("target_session_attrs") in ("read-write", "primary")
    if count == 1 or not wants_primary or any(len(each) != count for each in lists.values()):
        return []
    servers = [
        parameters | dict(zip(lists, values, strict=True)) | {"target_session_attrs": "any"}
        for values in zip(*lists.values(), strict=True)
    ]
    return sorted(servers, key=lambda server: _last_seen.get(_place(server), STANDBY))


def note(server: dict[str, Any], state: int) -> None:
    global _primary
    _last_seen[_place(server)] = state
    if state == PRIMARY:
        _primary = _place(server)


def is_replaced(server: dict[str, Any]) -> bool:
    """A connection can outlive its primary: one through a pool, or to a machine that hangs."""
    return _primary != _place(server)


def _place(server: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(map(server.get, _PARTS))
