"""The Celery application and the schedule.

Every task finds its work in the database. So a task that Redis loses costs one
interval and no more, and two workers may run the same one.
"""

import logging

from celery import Celery, signals
from django.conf import settings

from authority.storage.redis_address import RedisAddress

SCHEDULE: dict[str, int] = {
    "secmace_site.tasks.repair_dates": settings.SECMACE_SYNC_INTERVAL,
    "authority.tasks.publish_crls": 1,
    "authority.tasks.refresh_directory": 30,
    "authority.tasks.complete_changes": 3,
    "authority.tasks.copy_peers_revocations": settings.SECMACE_SYNC_INTERVAL,
    "authority.tasks.tend_etsi_doors": 30,
    "authority.tasks.publish_to_ldap": 30,
    "authority.tasks.recheck_operators": 10,
    "authority.tasks.checkpoint_audit_log": 60,
    "authority.tasks.purge_records": 3600,
    "ltca.tasks.follow_evictions": settings.SECMACE_SYNC_INTERVAL,
    "ltca.tasks.refresh_ocsp": 30,
    "ltca.tasks.archive_records": 600,
    "ltca.tasks.purge_records": 3600,
    "pca.tasks.follow_evictions": settings.SECMACE_SYNC_INTERVAL,
    "pca.tasks.publish_crls": 1,
    "pca.tasks.refresh_ocsp": 30,
    "pca.tasks.archive_records": 600,
    "pca.tasks.purge_records": 3600,
    "secmace_site.tasks.recover_revocations": settings.SECMACE_SYNC_INTERVAL,
    "ra.tasks.revoke_reported": 1,
    "ra.tasks.run_cases": 1,
    "ra.tasks.purge_records": 3600,
}

_REDIS_SECONDS = 5
_SLOW_TASKS = ("run_cases", "archive_records", "purge_records")


def time_limit(task: str) -> int:
    """After this it counts as hung, and its process is ended. The next run takes up its work."""
    return 3600 if task.endswith(_SLOW_TASKS) else 120


app = Celery("secmace")
app.conf.update(
    broker_url="memory://",
    broker_connection_timeout=_REDIS_SECONDS,
    broker_transport_options={
        "socket_timeout": _REDIS_SECONDS,
        "socket_connect_timeout": _REDIS_SECONDS,
        "socket_keepalive": True,
    },
    task_annotations={name: {"time_limit": time_limit(name)} for name in SCHEDULE},
    beat_scheduler="operations.scheduling.beat:SteadyScheduler",
    broker_connection_max_retries=None,
    broker_connection_retry_on_startup=True,
    task_ignore_result=True,
    worker_cancel_long_running_tasks_on_connection_loss=True,  # none is, but Celery would warn
    worker_hijack_root_logger=False,
    worker_concurrency=8,  # most tasks wait for peers, and one that hangs must not delay a CRL
    worker_prefetch_multiplier=1,
    beat_schedule={
        # A periodic task that no worker took in time is dropped, since the next one does its work.
        name: {"task": name, "schedule": seconds, "options": {"expires": seconds + 10}}
        for name, seconds in SCHEDULE.items()
    },
)
if settings.REDIS_URL:
    app.conf.update(RedisAddress.parse(settings.REDIS_URL).broker_settings)
app.steps["consumer"].add("operations.scheduling.worker:BrokerWatch")
app.autodiscover_tasks()


def _keep_logging(**_: object) -> None:
    """With a receiver for `setup_logging`, Celery leaves the node's own logging as it is."""
    logging.captureWarnings(True)


signals.setup_logging.connect(_keep_logging)
signals.celeryd_init.connect(_keep_logging)  # a worker warns before it sets logging up
