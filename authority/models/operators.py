"""Who may do what, and at which authority."""

from django.conf import settings
from django.db import models
from django_otp.plugins.otp_totp.models import TOTPDevice

from authority.fields import BytesField
from authority.models.configuration import Authority
from authority.models.sealing import unseal

MAX_FLEET_NAME_LENGTH = 100


class OperatorRole(models.TextChoices):
    LTCA_OPERATOR = "ltca-operator", "LTCA operator"
    PCA_OPERATOR = "pca-operator", "PCA operator"
    RA_ANALYST = "ra-analyst", "RA analyst"
    RA_APPROVER = "ra-approver", "RA approver"
    RA_IDENTITY_VIEWER = "ra-identity-viewer", "RA identity viewer"
    AUDITOR = "auditor", "Auditor"

    def fits(self, authority_role: str) -> bool:
        return self is OperatorRole.AUDITOR or self.startswith(f"{authority_role}-")


class Fleet(models.Model):
    """A part of an LTCA's registry. It is here because a role can be limited to one."""

    authority = models.ForeignKey(Authority, models.PROTECT, db_index=False, related_name="fleets")
    name = models.CharField(max_length=MAX_FLEET_NAME_LENGTH)
    key = models.TextField()  # the name without its case, by which it is found

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["authority", "key"], name="one_fleet_a_name")
        ]

    def __str__(self) -> str:
        return self.name


class Grant(models.Model):
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, related_name="grants")
    role = models.CharField(max_length=20, choices=OperatorRole)
    authority = models.ForeignKey(Authority, models.PROTECT, related_name="grants")
    fleet = models.ForeignKey(Fleet, models.PROTECT, null=True, related_name="grants")

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["user", "role", "authority"], name="granted_once")
        ]

    def __str__(self) -> str:
        return f"{self.role} at {self.authority}{f' for {self.fleet}' if self.fleet else ''}"


class ServiceToken(models.Model):
    """Lets a program use the management API, as an account that cannot log in."""

    name = models.CharField(max_length=63, unique=True)  # for good: the audit log has it
    grant = models.OneToOneField(Grant, models.PROTECT, related_name="token")
    digest = BytesField(unique=True)
    made_by = models.CharField(max_length=200)
    made_at = models.BigIntegerField()
    expires = models.BigIntegerField(null=True)
    revoked_at = models.BigIntegerField(null=True)
    paused = models.BooleanField(default=False)  # by a restore, which may have undone a revocation
    used_at = models.BigIntegerField(null=True)

    def __str__(self) -> str:
        return self.name


class KeptAnswer(models.Model):
    """For a call with an `Idempotency-Key`, or with no `token` for a form of the console."""

    token = models.ForeignKey(
        ServiceToken, models.CASCADE, null=True, db_index=False, related_name="answers"
    )
    key = BytesField()  # a digest, as is `request`
    request = BytesField()
    sealed = BytesField()
    time = models.BigIntegerField(db_index=True)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["token", "key"], name="answered_once"),
            models.UniqueConstraint(
                fields=["key"], condition=models.Q(token=None), name="sent_once"
            ),
        ]


class SealedDevice(TOTPDevice):  # type: ignore[misc]
    """An authenticator whose secret the database alone does not give away."""

    class Meta:
        proxy = True

    @property
    def bin_key(self) -> bytes:
        return unseal(self.key, self.user_id)
