"""What a node hosts and whom it trusts. Change these only inside `configuration.reconfigure`."""

import msgspec
from django.db import models

from authority.fields import BytesField
from vpki.directory.entries import ConsentRules, KindMapping, LostRecords
from vpki.hashes import new_rnd
from vpki.period import DAY
from vpki.policy import Policy, ScheduledPolicy
from vpki.profile import Profile, StationKind
from vpki.x509.identity import Role

DEFAULT_RESOLUTION_PERIOD = 90 * DAY
DEFAULT_LTC_LIFETIME = 730 * DAY


class NodeState(models.Model):
    """One row. A new `revision` tells every process to read the configuration again."""

    revision = models.CharField(max_length=32, default="")
    root = BytesField(null=True)
    puzzle_secret = BytesField(default=new_rnd)  # here so that replicas share it with no set-up
    etsi_lists = models.TextField(default="")  # as the root signed them
    # From going back in time until `secmace reopen`. See `node.closure`.
    closed = models.BooleanField(default=False, db_default=False)
    # Replicas of the last release may still serve. See `node.mixed_releases`.
    upgrading = models.BooleanField(default=False, db_default=False)


class ClockState(models.Model):
    """One row: what the node knows of the time without its clock. See `node.timekeeping`."""

    # The deletion watermark, a time that has certainly passed. An operator moves only `confirmed`.
    confirmed = models.BigIntegerField(db_column="mark")
    watermark = models.BigIntegerField(db_column="floor")
    skipped = models.BigIntegerField(default=0, db_default=0)  # what the watermark gained uncounted
    skipped_at = models.BigIntegerField(default=0, db_default=0)  # by the count
    # The part of `skipped` that peers cannot take back. None until they have agreed with the count.
    settled = models.BigIntegerField(null=True)
    seen = models.BigIntegerField()  # the clock's last reading
    jumped_at = models.BigIntegerField(default=0)
    jumped_by = models.BigIntegerField(default=0)
    peers_heard_at = models.BigIntegerField(default=0, db_default=0)
    peers_ahead = models.BigIntegerField(default=0, db_default=0)  # the furthest, in seconds
    peers_dispute = models.TextField(default="", db_default="")

    class Meta:
        db_table = "authority_clockmark"


class RootStatement(models.Model):
    """A cross-certificate, a root's successor or its CRL, installed here or learned from a peer."""

    class Kind(models.TextChoices):
        CROSS_CERTIFICATE = "cross-certificate"
        CRL = "crl"

    kind = models.CharField(max_length=20, choices=Kind)
    encoded = BytesField()


class Domain(models.Model):
    """Kept on the node of its LTCA. The others learn it from the directory."""

    name = models.CharField(max_length=63, unique=True)
    resolution_period = models.BigIntegerField(default=DEFAULT_RESOLUTION_PERIOD)
    ltc_lifetime = models.BigIntegerField(default=DEFAULT_LTC_LIFETIME)
    revocation_takes_two = models.BooleanField(default=False)  # operators of its LTCA

    def __str__(self) -> str:
        return self.name

    def schedule(self) -> tuple[ScheduledPolicy, ...]:
        return tuple(
            ScheduledPolicy(change.since, msgspec.convert(change.policy, Policy))
            for change in self.policy_changes.order_by("since")
        )


class PolicyChange(models.Model):
    domain = models.ForeignKey(Domain, models.PROTECT, related_name="policy_changes")
    since = models.BigIntegerField()
    policy = models.JSONField()
    scheduled_at = models.BigIntegerField(default=0, db_default=0)  # what the clock showed

    class Meta:
        constraints = [models.UniqueConstraint(fields=["domain", "since"], name="one_policy")]


class Authority(models.Model):
    class PuzzleMode(models.TextChoices):
        OFF = "off"
        AUTO = "auto"  # on while the authority is refusing a flood of requests
        ON = "on"

    name = models.CharField(max_length=63, unique=True)
    role = models.CharField(max_length=4, choices=[(r.value, r.upper()) for r in Role])
    domain_name = models.CharField(max_length=63)
    identifier = models.CharField(max_length=32, blank=True)  # empty until a root certifies it
    url = models.CharField(max_length=300, unique=True)
    next_url = models.CharField(max_length=300, default="")  # published once it answers there
    former_urls = models.JSONField(default=list)  # [URL, when it moved away], still served
    awaited_peers = models.JSONField(default=dict)  # to trust once found: URL or "", by name
    public_url = models.CharField(max_length=300, blank=True)  # plain HTTP, for what is signed
    # What its next key is to issue. `issuance.kinds` changes these.
    profile = models.JSONField(default=dict)
    kinds = models.JSONField(default=list, db_default=[])
    kind_mappings = models.JSONField(default=list, db_default=[])
    closed = models.BooleanField(default=False, db_default=False)  # a PCA, to ordinary stations
    status_needs_pseudonym = models.BooleanField(default=False)
    needs_bound_tickets = models.BooleanField(default=False, db_default=False)
    # An LTCA's `ConsentRules`, and looser ones that wait for a second operator.
    consent = models.JSONField(default=dict, db_default={})
    proposed_consent = models.JSONField(default=dict, db_default={})
    etsi_url = models.CharField(max_length=300, default="")  # empty if it serves no stations
    etsi_needs_proof = models.BooleanField(default=True)
    # It answers with those of the PSIDs that it has. Stations of an upgraded AA may rely on that.
    etsi_grants_part = models.BooleanField(default=False, db_default=True)
    # Units of releases up to 0.1 refuse a duration in hours, so an upgraded AA starts without.
    etsi_writes_hours = models.BooleanField(default=True, db_default=False)
    # Records of credentials that ended before this time may have been deleted.
    purged_before = models.BigIntegerField(default=0)
    # No ticket in the archive ends later.
    archived_before = models.BigIntegerField(default=0)
    # After a restore: periods that start before this time may have been issued, and forgotten.
    refuses_before = models.BigIntegerField(default=0)
    # The latest time less the node's count, when the freeze began. Null once it is settled.
    hold_origin = models.BigIntegerField(null=True)
    lost_records = models.JSONField(default=list, db_default=[])  # `LostRecords`, oldest first
    # New at each restore. It tells peers to keep what the authority signed before.
    epoch = models.CharField(max_length=32, blank=True)
    puzzle_mode = models.CharField(max_length=4, choices=PuzzleMode, default=PuzzleMode.AUTO)
    # In `auto`, the puzzle is on until then. The workers write it, and not through `reconfigure`.
    flooded_until = models.BigIntegerField(default=0)

    class Meta:
        verbose_name_plural = "authorities"
        constraints = [
            models.UniqueConstraint(
                fields=["domain_name"], condition=models.Q(role="ltca"), name="one_ltca_a_domain"
            )
        ]

    def __str__(self) -> str:
        return self.name

    @property
    def losses(self) -> list[LostRecords]:
        return msgspec.convert(self.lost_records, list[LostRecords])

    @property
    def consent_rules(self) -> ConsentRules:
        return msgspec.convert(self.consent, ConsentRules)

    @property
    def station_kinds(self) -> tuple[StationKind, ...]:
        return msgspec.convert(self.kinds, tuple[StationKind, ...])

    @property
    def mappings(self) -> tuple[KindMapping, ...]:
        return msgspec.convert(self.kind_mappings, tuple[KindMapping, ...])

    @property
    def wanted_profile(self) -> Profile:
        return msgspec.convert({**self.profile, "kinds": self.kinds}, Profile)

    @property
    def urls(self) -> list[str]:
        """Every HTTPS address at which it answers, the published one first."""
        return [self.url, *filter(None, [self.next_url]), *(url for url, _ in self.former_urls)]


class AuthorityKey(models.Model):
    authority = models.ForeignKey(Authority, models.PROTECT, related_name="keys")
    generation = models.PositiveIntegerField()
    key_id = models.CharField(max_length=32, unique=True)
    location = models.TextField()  # see vpki.keys.custody
    encryption_location = models.TextField(default="")  # of the key to which stations encrypt
    certificate = BytesField(null=True)
    its_certificate = BytesField(null=True)
    its_root = BytesField(null=True)
    profile = models.JSONField(default=dict, db_default={})  # empty if it is its authority's
    active_from = models.BigIntegerField(default=0)
    scheduled_at = models.BigIntegerField(default=0, db_default=0)  # what the clock showed

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["authority", "generation"], name="one_key_a_generation")
        ]

    def issued_profile(self, authority: Authority) -> Profile:
        return msgspec.convert(self.profile or authority.profile, Profile)


class TrustedPeer(models.Model):
    """What the trust allows follows from the two roles; `peer_trust` has the table."""

    authority = models.ForeignKey(Authority, models.PROTECT, related_name="trusted")
    peer = models.CharField(max_length=32)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["authority", "peer"], name="trusted_once")]


class DirectoryEntry(models.Model):
    """The newest entry of each known authority, this node's own among them."""

    identifier = models.CharField(max_length=32, primary_key=True)
    jws = models.TextField()
