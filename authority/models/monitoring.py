"""Figures for operators. None of them is about one vehicle."""

from django.db import models

from authority.models.configuration import Authority


class Counter(models.Model):
    """How often `name` happened in one minute: `tickets`, `pseudonyms`, `refused:<code>`, ..."""

    authority = models.ForeignKey(Authority, models.PROTECT, db_index=False)
    minute = models.BigIntegerField()  # its first second
    name = models.CharField(max_length=50)
    value = models.BigIntegerField(default=0)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["authority", "minute", "name"], name="counted_once")
        ]


class Heartbeat(models.Model):
    task = models.CharField(max_length=100, primary_key=True)
    time = models.BigIntegerField()
    error = models.TextField(blank=True)
    celery_time = models.BigIntegerField(default=0)  # of the last run by a worker of Celery
