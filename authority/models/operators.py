"""Who may do what, and at which authority."""

from django.conf import settings
from django.db import models
from django_otp.plugins.otp_totp.models import TOTPDevice

from authority.models.configuration import Authority
from authority.models.sealing import unseal


class OperatorRole(models.TextChoices):
    LTCA_OPERATOR = "ltca-operator", "LTCA operator"
    PCA_OPERATOR = "pca-operator", "PCA operator"
    RA_ANALYST = "ra-analyst", "RA analyst"
    RA_APPROVER = "ra-approver", "RA approver"
    RA_IDENTITY_VIEWER = "ra-identity-viewer", "RA identity viewer"
    AUDITOR = "auditor", "Auditor"

    def fits(self, authority_role: str) -> bool:
        return self is OperatorRole.AUDITOR or self.startswith(f"{authority_role}-")


class Grant(models.Model):
    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, related_name="grants")
    role = models.CharField(max_length=20, choices=OperatorRole)
    authority = models.ForeignKey(Authority, models.PROTECT, related_name="grants")

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["user", "role", "authority"], name="granted_once")
        ]


class SealedDevice(TOTPDevice):  # type: ignore[misc]
    """An authenticator whose secret the database alone does not give away."""

    class Meta:
        proxy = True

    @property
    def bin_key(self) -> bytes:
        return unseal(self.key, self.user_id)
