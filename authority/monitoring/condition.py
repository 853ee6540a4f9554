from typing import Literal, NamedTuple


class Condition(NamedTuple):
    kind: str
    level: Literal["error", "warning"]
    text: str
    authority: str = ""  # empty for the node as a whole
