"""The OpenID Connect provider, what its groups give, and the operators who come from it."""

from django.conf import settings
from django.db import models

from authority.models.configuration import Authority
from authority.models.operators import Fleet, OperatorRole


class Provider(models.Model):
    """One row, while single sign-on is on. The client's secret is a setting."""

    issuer = models.TextField()
    client_id = models.TextField()
    scopes = models.JSONField()
    groups_claim = models.TextField()
    ca = models.TextField()  # PEM, or empty for the system's CAs
    grace = models.IntegerField()  # seconds for which its last word on an operator counts
    local_accounts = models.JSONField()  # by username: its owner's subject there, or "" for none


class GroupRole(models.Model):
    """In the order of the node's file."""

    group = models.TextField()
    role = models.CharField(max_length=20, choices=OperatorRole)
    authority = models.ForeignKey(Authority, models.PROTECT, db_index=False, related_name="+")
    fleet = models.ForeignKey(Fleet, models.PROTECT, null=True, db_index=False, related_name="+")


class ProviderAccount(models.Model):
    user = models.OneToOneField(settings.AUTH_USER_MODEL, models.PROTECT, related_name="+")
    issuer = models.TextField()
    subject = models.CharField(max_length=255)
    client_id = models.TextField()  # to which the refresh token was given
    refresh_token = models.TextField()  # sealed; empty once the provider has refused it
    asked_at = models.BigIntegerField()
    confirmed_at = models.BigIntegerField()
    failure = models.TextField(default="")  # why the last check came to nothing

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["issuer", "subject"], name="one_account_a_subject")
        ]
