"""The table [sign_on] of the node's file."""

from typing import Annotated, Any

from msgspec import Meta, Struct

Word = Annotated[str, Meta(pattern=r"^[!-~]+\Z")]


class GroupTable(Struct, frozen=True):
    roles: tuple[str, ...]
    fleet: str | None = None


class SignOnTable(Struct, frozen=True):
    issuer: str
    client_id: Word
    enabled: bool = True
    scopes: tuple[Word, ...] = ()
    groups_claim: Word = "groups"
    ca: str | None = None
    grace: Annotated[int, Meta(ge=120, le=86_400)] = 900
    group: dict[str, Any] = {}
    local_accounts: dict[str, str] = {}
