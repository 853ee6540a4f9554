"""The audit log. `authority.audit` writes and checks it."""

from django.db import models

from authority.constraints import AppendOnly
from authority.fields import BytesField


def _no_hash() -> bytes:
    return bytes(32)


class AuditEntry(models.Model):
    sequence = models.BigIntegerField(primary_key=True)
    time = models.BigIntegerField()
    authority = models.CharField(max_length=63, blank=True)  # empty for the node as a whole
    actor = models.CharField(max_length=200)
    action = models.CharField(max_length=50)
    subject = models.CharField(max_length=200, blank=True)
    detail = models.TextField(blank=True)
    hash = BytesField()  # over the fields above and the previous entry's hash

    class Meta:
        verbose_name_plural = "audit log"
        constraints = [AppendOnly(name="audit_log_is_append_only")]
        indexes = [
            models.Index(fields=["authority", "sequence"], name="audit_by_authority"),
            models.Index(fields=["action", "sequence"], name="audit_by_action"),
            models.Index(fields=["subject", "sequence"], name="audit_by_subject"),
        ]


class AuditHead(models.Model):
    """One row, whose lock puts the writers in order."""

    sequence = models.BigIntegerField(default=0)
    hash = BytesField(default=_no_hash)
    fault = models.TextField(default="", db_default="")  # until a check of the whole log passes


class AuditCheckpoint(models.Model):
    sequence = models.BigIntegerField(primary_key=True)
    jws = models.TextField()

    class Meta:
        constraints = [AppendOnly(name="checkpoints_are_append_only")]
