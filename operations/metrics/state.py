"""Figures that are read from the database at each scrape. Every replica reports the same."""

from collections.abc import Iterator

from django.db import OperationalError
from django.db.models import Count
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from authority import clock
from authority.api.problems import as_refusal
from authority.models import Heartbeat, Revocation
from authority.monitoring.conditions import BACKUP, KINDS, conditions
from authority.node import LocalAuthority, current_node, health
from authority.node.version import VERSION
from authority.revocation import crls
from operations.scheduling.celery_app import SCHEDULE
from operations.server import housekeeping
from ra.models import Case
from vpki.x509.identity import Role

_GAUGES: dict[str, tuple[str, ...]] = {
    "build_info": ("Always 1, with the release that this replica runs.", "version"),
    "ready": ("1 if this replica can serve the authority.", "authority"),
    "certificate_expiry_timestamp_seconds": ("End of the newest certificate.", "authority"),
    "directory_entry_expiry_timestamp_seconds": ("End of the signed entry.", "authority"),
    "hold_timestamp_seconds": ("After a restore, the first time that is issued for.", "authority"),
    "crl_age_seconds": ("Age of the newest CRL; infinite before the first.", "authority", "key"),
    "crl_entries": ("Entries of the newest CRL.", "authority", "key"),
    "unpublished_revocations": ("Revocations that no CRL lists yet.", "authority", "key"),
    "condition": ("1 while `secmace status` reports this kind of trouble.", "kind", "authority"),
    "backup_timestamp_seconds": ("When the last backup was taken; 0 if none is known.",),
    "cases": ("Cases that are not finished.", "authority", "state"),
    "task_age_seconds": ("Time since a scheduled task ran, or else since the start.", "task"),
    "task_interval_seconds": ("How often the task should run.", "task"),
    "task_failing": ("1 if the task's last run reported an error.", "task"),
}

# A gauge's name, its value and its labels.
_Sample = tuple[str, float, list[str]]


class State(Collector):
    def __init__(self, names: list[str]) -> None:
        self._names, self._started = names, clock.now()

    def collect(self) -> Iterator[Metric]:
        now = clock.now()
        hang = housekeeping.database_hang()  # asking it would outlast the scrape
        samples: list[_Sample] = [("ready", not hang and _ready(n, now), [n]) for n in self._names]
        samples.append(("build_info", 1, [VERSION]))
        database_up = 1
        try:
            if hang and hang.reads_too:
                raise OperationalError(hang.cause)
            samples += [*_conditions(now), *_tasks(self._started, now)]
            for local in current_node().authorities():
                samples += _authority(local, now)
        except Exception as error:  # the other figures matter most when the database is down
            as_refusal(error)
            database_up = 0
        yield GaugeMetricFamily("secmace_database_up", "1 if the database answers.", database_up)
        gauges = {
            name: GaugeMetricFamily(f"secmace_{name}", text, labels=labels)
            for name, (text, *labels) in _GAUGES.items()
        }
        for name, value, labels in samples:
            gauges[name].add_metric(labels, value)
        yield from gauges.values()


def _ready(name: str, now: int) -> int:
    try:
        health.require_ready(name, now)
    except Exception as error:
        as_refusal(error)  # logs the cause, and drops a broken connection
        return 0
    return 1


def _conditions(now: int) -> Iterator[_Sample]:
    found = {(condition.kind, condition.authority) for condition in conditions(now)}
    yield from (("condition", 1, list(labels)) for labels in sorted(found))
    absent = set(KINDS) - {kind for kind, _ in found}
    yield from (("condition", 0, [kind, ""]) for kind in sorted(absent))


def _tasks(started: int, now: int) -> Iterator[_Sample]:
    beats = Heartbeat.objects.in_bulk()
    yield "backup_timestamp_seconds", beats[BACKUP].time if BACKUP in beats else 0, []
    for task, interval in SCHEDULE.items():
        beat = beats.get(task)
        yield "task_age_seconds", abs(now - (beat.time if beat else started)), [task]
        yield "task_interval_seconds", interval, [task]
        yield "task_failing", bool(beat and beat.error), [task]


def _authority(local: LocalAuthority, now: int) -> Iterator[_Sample]:
    name, entry = local.name, local.entry
    end = max(certificate.period.end for certificate in entry.live_certificates)
    yield "certificate_expiry_timestamp_seconds", end, [name]
    yield "directory_entry_expiry_timestamp_seconds", entry.claims.expires, [name]
    if local.role is Role.RA:
        states = (Case.State.FILED, *Case.UNDER_WAY)
        cases = Case.objects.filter(authority_id=local.pk, state__in=states)
        counts = dict(cases.values_list("state").annotate(Count("pk")))
        yield from (("cases", counts.get(state, 0), [name, state.value]) for state in states)
        return
    yield "hold_timestamp_seconds", local.record.refuses_before, [name]
    for key in local.unexpired_keys(now):
        labels = [name, key.certificate.key_id]
        newest = crls.published(key).values_list("this_update", "entries").first()
        yield "crl_age_seconds", now - newest[0] if newest else float("inf"), labels
        yield "crl_entries", newest[1] if newest else 0, labels
        unlisted = Revocation.objects.filter(key_id=key.pk, listed_in=0)
        yield "unpublished_revocations", unlisted.count(), labels
