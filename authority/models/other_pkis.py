"""What an authority knows of other makers' PKIs. None of it is in the directory."""

from django.db import models

from authority.fields import BytesField
from authority.models.configuration import Authority
from vpki.its.certificates import Certificate
from vpki.other_pkis.holdings import certificate_of, name_of


class Partner(models.Model):
    """Another maker's EA, whose stations a PCA serves, or AA, which may ask an LTCA."""

    authority = models.ForeignKey(Authority, models.PROTECT, db_index=False, related_name="+")
    certificate_id = models.CharField(max_length=16)
    encoded = BytesField()
    url = models.CharField(max_length=300, blank=True)  # where an EA answers AAs

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["authority", "certificate_id"], name="partner_once")
        ]

    def __str__(self) -> str:
        return name_of(self.certificate)

    @property
    def certificate(self) -> Certificate:
        return certificate_of(self.encoded)


class OtherPkiLists(models.Model):
    authority = models.OneToOneField(Authority, models.PROTECT, primary_key=True, related_name="+")
    encoded = BytesField(default=b"")  # by `vpki.other_pkis.holdings`
