"""Making frozen dataclasses at the rate at which messages arrive."""

from collections.abc import Callable
from dataclasses import field, fields, make_dataclass
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


def quick_constructor(frozen: Callable[P, T]) -> Callable[P, T]:
    """For one with slots and no checks. Its own constructor makes a call for each field.

    This fills an unfrozen twin, which then becomes an ordinary instance.
    """
    kind: Any = frozen

    def freeze(twin: Any) -> None:
        twin.__class__ = kind

    columns = [(each.name, each.type, field(default=each.default)) for each in fields(kind)]
    return make_dataclass(kind.__name__, columns, namespace={"__post_init__": freeze}, slots=True)
