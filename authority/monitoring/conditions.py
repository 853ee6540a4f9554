"""Everything that is wrong with the node now, each with its cause."""

import re
import shutil
from collections.abc import Iterator

from django.conf import settings

from authority import audit, clock
from authority.clock import Now
from authority.models import AuditEntry, Authority, Heartbeat
from authority.monitoring.condition import Condition
from authority.monitoring.kinds import kind_conditions
from authority.monitoring.partners import partner_conditions
from authority.monitoring.restoring import closure_and_freezes, restore_conditions
from authority.monitoring.serving import idle_authorities, root_conditions, serving_conditions
from authority.node import LocalAuthority, current_node, health, retention
from authority.revocation import crls
from authority.storage import writability
from authority.storage.cache import redis_fault
from vpki.period import show_duration, show_time
from vpki.x509.identity import Role

BACKUP = "backup"  # the heartbeat that each backup leaves
KINDS = (
    *("clock", "clock-jump", "clock-unconfirmed", "database", "durability", "redis", "scheduler"),
    *("celery", "task", "peer", "backup", "hold", "unrecovered", "lost-key"),
    *("crl-overdue", "crl-future", "clock-disputed", "archived-early", "closed", "unchecked"),
    *("certificate", "key", "trust", "audit", "disk", "kind", "upgrading", "root", "partner"),
)

_LOW_DISK = 100 * 1024 * 1024
_GRACE = 60  # seconds that a scheduled task may be late
_JUMP_SHOWN_FOR = 3600
_LAG_SHOWN_FROM = 600
_PEER_TASKS = (
    *("refresh_directory", "follow_evictions", "copy_peers_revocations", "recover_revocations"),
)


def conditions(now: int) -> list[Condition]:
    authorities = current_node().authorities()
    found = [*_clock_and_database(now), *_services(now), *_disk(), *idle_authorities()]
    if authorities:
        found += [*_tasks(), *_backup(now), *restore_conditions(now), *closure_and_freezes(now)]
        found += root_conditions(current_node().directory.trust, now)
    if fault := audit.known_fault():
        advice = "Keep the database as it is, and compare it with a backup."
        found.append(Condition("audit", "error", f"The audit log is broken: {fault}. {advice}"))
    for local in authorities:
        found += [*serving_conditions(local, now), *_archive(local, now), *_crls(local, now)]
        if local.role is not Role.RA:
            found += [*kind_conditions(local, now), *partner_conditions(local, now)]
    return list(dict.fromkeys(found))


def _clock_and_database(now: int) -> Iterator[Condition]:
    probe, known = writability.probe(), Now(now).known
    if probe.fault:
        effect = "Some work is held up" if probe.partial else "Nothing can be issued"
        yield Condition("database", "error", f"{effect}: {probe.fault}.")
    for name in writability.durability_turned_off():
        text = f"PostgreSQL has {name} off, so a crash can lose what vehicles already hold."
        yield Condition("durability", "error", text)
    confirm = "If the clock is right, run `secmace clock confirm`."
    if fault := health.clock_fault(now, probe.time):
        yield Condition("clock", "error", f"The clock is wrong: {fault}. {confirm}")
    if dispute := Now(now).dispute:
        text = f"The clocks disagree: {dispute}. Check the time source of each node."
        yield Condition("clock-disputed", "warning", text)
    if known.jumped_by and abs(now - known.jumped_at) < _JUMP_SHOWN_FOR:
        way = "forward" if known.jumped_by > 0 else "back"
        jump = f"{way} by {show_duration(abs(known.jumped_by))}"
        text = f"The clock jumped {jump}, to {show_time(known.jumped_at)}. Check its time source."
        yield Condition("clock-jump", "warning", text)
    if now - known.confirmed > _LAG_SHOWN_FROM:
        text = (
            f"The clock is {show_duration(now - known.confirmed)} past the time that the node has "
            f"lived through: it jumped, or the node was stopped. {confirm}"
        )
        yield Condition("clock-unconfirmed", "warning", text)


def _disk() -> Iterator[Condition]:
    home = settings.SECMACE_HOME
    if home.is_dir() and (free := shutil.disk_usage(home).free) < _LOW_DISK:
        yield Condition("disk", "warning", f"The disk of {home} has {free // 2**20} MB left.")


def _services(now: int) -> Iterator[Condition]:
    if fault := redis_fault():
        text = f"Redis does not answer ({fault}). Rate limits now hold for each worker alone."
        yield Condition("redis", "warning", text)
    if not current_node().authorities():
        return
    beats = list(Heartbeat.objects.exclude(pk=BACKUP))
    age = min((abs(now - beat.time) for beat in beats), default=None)
    if age is None or age > _GRACE:
        state = "has not run yet" if age is None else f"stopped {show_duration(age)} ago"
        text = f"The scheduler {state}: no CRL is published and no case runs. Check secmace serve."
        yield Condition("scheduler", "error", text)
    elif settings.REDIS_URL and all(abs(now - beat.celery_time) > _GRACE for beat in beats):
        cause = "Redis does not answer" if fault else "check its worker and beat"
        yield Condition("celery", "warning", f"Celery runs no task, so serve does: {cause}.")


def _tasks() -> Iterator[Condition]:
    """An error has a part for each failure, which begins with the name of whom it concerns."""
    own = set(Authority.objects.values_list("name", flat=True))
    peers = {entry.name for entry in current_node().directory.entries.values()} - own
    names, reported = "|".join(map(re.escape, own | peers)), set()
    for beat in Heartbeat.objects.exclude(error="").order_by("task"):
        task = beat.task.rpartition(".")[2]
        for part in re.split(f"; (?=(?:{names}): )", beat.error):
            local = first if (first := part.partition(": ")[0]) in own else ""
            peer, _, cause = part.removeprefix(f"{local}: ").partition(": ")
            if task in _PEER_TASKS and peer in peers:
                if peer not in reported:
                    reported.add(peer)
                    yield Condition("peer", "warning", f"The peer {peer} fails: {cause}")
            else:
                text = f"The task “{task.replace('_', ' ')}” fails: {part}"
                yield Condition("task", "warning", text, local)


def _backup(now: int) -> Iterator[Condition]:
    last = Heartbeat.objects.filter(pk=BACKUP).values_list("time", flat=True).first()
    founded = AuditEntry.objects.order_by("pk").values_list("time", flat=True).first()
    age = abs(now - (last or founded or now))
    if 0 < settings.SECMACE_BACKUP_INTERVAL * 3 // 2 < age:
        state = f"The last backup is {show_duration(age)} old" if last else "No backup is known"
        yield Condition("backup", "warning", f"{state}: run `secmace backup`, and schedule it.")


def _archive(local: LocalAuthority, now: int) -> Iterator[Condition]:
    if until := retention.archived_early(local, now):
        text = (
            f"{local.name} has archived tickets that end as late as {show_time(until)}, while its "
            "clock and its peers' were ahead. They can be neither spent nor revoked."
        )
        yield Condition("archived-early", "error", text, local.name)


def _crls(local: LocalAuthority, now: int) -> Iterator[Condition]:
    name = local.name
    for key in local.unexpired_keys(now) if local.role is not Role.RA else ():
        newest = crls.published(key).values_list("this_update", "next_update").first()
        if newest is None:
            yield Condition("crl-overdue", "warning", f"{name} has not published a CRL yet.", name)
        elif newest[0] > now + clock.skew():
            text = f"The CRL of {name} is dated in the future, {show_time(newest[0])}."
            yield Condition("crl-future", "error", f"{text} Vehicles refuse it.", name)
        elif now >= newest[1]:
            text = f"The CRL of {name} is overdue: it expired {show_duration(now - newest[1])} ago."
            yield Condition("crl-overdue", "error", text, name)
        elif now - newest[0] > settings.SECMACE_CRL_INTERVAL + _GRACE:
            text = f"The CRL of {name} is overdue, and expires in {show_duration(newest[1] - now)}."
            yield Condition("crl-overdue", "warning", text, name)
