"""System checks for deployments that would start, and be unsafe."""

import stat
from pathlib import Path
from typing import Any

from django.conf import settings
from django.core.checks import CheckMessage, Error, Tags, Warning, register
from django.db import DatabaseError

from authority.storage import encoding, writability

_ROUTING = "operations.server.routing.route_by_listener"


@register(Tags.security)
def console_is_apart(**_: Any) -> list[CheckMessage]:
    problems: list[CheckMessage] = []
    if settings.MIDDLEWARE[0] != _ROUTING:
        text = f"{_ROUTING} must be the first middleware, or vehicles meet the console's."
        problems.append(Error(text, id="secmace.E001"))
    if settings.SECMACE_DEMO and settings.CSRF_TRUSTED_ORIGINS:
        text = "SECMACE_DEMO waives TOTP, so it cannot be set with SECMACE_CONSOLE_ORIGINS."
        problems.append(Error(text, id="secmace.E002"))
    return problems


@register(Tags.security, deploy=True)
def production(**_: Any) -> list[CheckMessage]:
    problems: list[CheckMessage] = []
    if settings.SECMACE_DEMO:
        text = "SECMACE_DEMO is set, so the console asks for neither TOTP nor HTTPS."
        problems.append(Error(text, id="secmace.E003"))
    home = Path(settings.SECMACE_HOME)
    if home.exists() and home.stat().st_mode & (stat.S_IWGRP | stat.S_IRWXO):
        text = f"Other users can enter or change {home}, which holds this node's keys."
        problems.append(Warning(text, hint=f"chmod 700 {home}", id="secmace.W001"))
    if settings.REDIS_URL and "sqlite" in str(settings.DATABASES["default"]["ENGINE"]):
        text = (
            "REDIS_URL is set without DATABASE_URL: a worker elsewhere would use another database."
        )
        problems.append(Warning(text, hint="Set both, or neither.", id="secmace.W002"))
    return problems


@register(Tags.security, deploy=True)
def commits_are_durable(**_: Any) -> list[CheckMessage]:
    try:
        off = writability.durability_turned_off()
    except DatabaseError as error:
        cause = str(error).strip().partition("\n")[0]
        return [Warning(f"The database's settings cannot be read: {cause}", id="secmace.W003")]
    text = "PostgreSQL has {} off, so a crash can lose credentials that vehicles already hold."
    return [Error(text.format(name), hint="Turn it on.", id="secmace.E004") for name in off]


@register(Tags.security, deploy=True)
def database_holds_any_text(**_: Any) -> list[CheckMessage]:
    try:
        fault = encoding.fault()
    except DatabaseError:  # which W003 reports
        return []
    hint = f"{encoding.ADVICE} Move a node's data into it with pg_dump."
    return [Error(fault, hint=hint, id="secmace.E005")] if fault else []
