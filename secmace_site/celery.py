"""What `celery -A secmace_site.celery` loads."""

import os

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "secmace_site.settings")

from operations.scheduling.celery_app import SCHEDULE, app, time_limit

__all__ = ["SCHEDULE", "app", "time_limit"]
