import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models

import authority.constraints
import authority.fields
import authority.models.audit
import vpki.hashes


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="AuditHead",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("sequence", models.BigIntegerField(default=0)),
                ("hash", authority.fields.BytesField(default=authority.models.audit._no_hash)),
            ],
        ),
        migrations.CreateModel(
            name="DirectoryEntry",
            fields=[
                ("identifier", models.CharField(max_length=32, primary_key=True, serialize=False)),
                ("jws", models.TextField()),
            ],
        ),
        migrations.CreateModel(
            name="Domain",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=63, unique=True)),
                ("resolution_period", models.BigIntegerField(default=7776000)),
                ("ltc_lifetime", models.BigIntegerField(default=63072000)),
            ],
        ),
        migrations.CreateModel(
            name="Heartbeat",
            fields=[
                ("task", models.CharField(max_length=100, primary_key=True, serialize=False)),
                ("time", models.BigIntegerField()),
                ("error", models.TextField(blank=True)),
            ],
        ),
        migrations.CreateModel(
            name="NodeState",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("revision", models.CharField(default="", max_length=32)),
                ("root", authority.fields.BytesField(null=True)),
                ("puzzle_secret", authority.fields.BytesField(default=vpki.hashes.new_rnd)),
            ],
        ),
        migrations.CreateModel(
            name="RootStatement",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "kind",
                    models.CharField(
                        choices=[("cross-certificate", "Cross Certificate"), ("crl", "Crl")],
                        max_length=20,
                    ),
                ),
                ("encoded", authority.fields.BytesField()),
            ],
        ),
        migrations.CreateModel(
            name="AuditCheckpoint",
            fields=[
                ("sequence", models.BigIntegerField(primary_key=True, serialize=False)),
                ("jws", models.TextField()),
            ],
            options={
                "constraints": [
                    authority.constraints.AppendOnly(name="checkpoints_are_append_only")
                ],
            },
        ),
        migrations.CreateModel(
            name="AuditEntry",
            fields=[
                ("sequence", models.BigIntegerField(primary_key=True, serialize=False)),
                ("time", models.BigIntegerField()),
                ("authority", models.CharField(blank=True, max_length=63)),
                ("actor", models.CharField(max_length=200)),
                ("action", models.CharField(max_length=50)),
                ("subject", models.CharField(blank=True, max_length=200)),
                ("detail", models.TextField(blank=True)),
                ("hash", authority.fields.BytesField()),
            ],
            options={
                "verbose_name_plural": "audit log",
                "indexes": [
                    models.Index(fields=["authority", "sequence"], name="audit_by_authority"),
                    models.Index(fields=["action", "sequence"], name="audit_by_action"),
                    models.Index(fields=["subject", "sequence"], name="audit_by_subject"),
                ],
                "constraints": [authority.constraints.AppendOnly(name="audit_log_is_append_only")],
            },
        ),
        migrations.CreateModel(
            name="Authority",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("name", models.CharField(max_length=63, unique=True)),
                (
                    "role",
                    models.CharField(
                        choices=[("ltca", "LTCA"), ("pca", "PCA"), ("ra", "RA")], max_length=4
                    ),
                ),
                ("domain_name", models.CharField(max_length=63)),
                ("identifier", models.CharField(blank=True, max_length=32)),
                ("url", models.CharField(max_length=300, unique=True)),
                ("profile", models.JSONField(default=dict)),
                ("status_needs_pseudonym", models.BooleanField(default=False)),
                ("purged_before", models.BigIntegerField(default=0)),
                ("refuses_before", models.BigIntegerField(default=0)),
                (
                    "puzzle_mode",
                    models.CharField(
                        choices=[("off", "Off"), ("auto", "Auto"), ("on", "On")],
                        default="auto",
                        max_length=4,
                    ),
                ),
                ("flooded_until", models.BigIntegerField(default=0)),
            ],
            options={
                "verbose_name_plural": "authorities",
                "constraints": [
                    models.UniqueConstraint(
                        condition=models.Q(("role", "ltca")),
                        fields=("domain_name",),
                        name="one_ltca_a_domain",
                    )
                ],
            },
        ),
        migrations.CreateModel(
            name="AuthorityKey",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("generation", models.PositiveIntegerField()),
                ("key_id", models.CharField(max_length=32, unique=True)),
                ("location", models.TextField()),
                ("certificate", authority.fields.BytesField(null=True)),
                ("its_certificate", authority.fields.BytesField(null=True)),
                ("its_root", authority.fields.BytesField(null=True)),
                ("active_from", models.BigIntegerField(default=0)),
                (
                    "authority",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="keys",
                        to="authority.authority",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Counter",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("minute", models.BigIntegerField()),
                ("name", models.CharField(max_length=50)),
                ("value", models.BigIntegerField(default=0)),
                (
                    "authority",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        to="authority.authority",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Grant",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                (
                    "role",
                    models.CharField(
                        choices=[
                            ("ltca-operator", "LTCA operator"),
                            ("pca-operator", "PCA operator"),
                            ("ra-analyst", "RA analyst"),
                            ("ra-approver", "RA approver"),
                            ("ra-identity-viewer", "RA identity viewer"),
                            ("auditor", "Auditor"),
                        ],
                        max_length=20,
                    ),
                ),
                (
                    "authority",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="grants",
                        to="authority.authority",
                    ),
                ),
                (
                    "user",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="grants",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="PolicyChange",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("since", models.BigIntegerField()),
                ("policy", models.JSONField()),
                (
                    "domain",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="policy_changes",
                        to="authority.domain",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="PublishedCrl",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("number", models.BigIntegerField()),
                ("this_update", models.BigIntegerField()),
                ("next_update", models.BigIntegerField()),
                ("complete", models.BooleanField(default=False)),
                ("entries", models.BigIntegerField(default=0)),
                ("delta", authority.fields.BytesField(default=b"")),
                ("full", authority.fields.BytesField(default=b"")),
                (
                    "key",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="crls",
                        to="authority.authoritykey",
                    ),
                ),
            ],
            options={
                "verbose_name": "CRL",
            },
        ),
        migrations.CreateModel(
            name="Revocation",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("serial", authority.fields.BytesField()),
                ("hashes", authority.fields.BytesField(default=b"")),
                ("revoked_at", models.BigIntegerField()),
                ("expires", models.BigIntegerField()),
                (
                    "reason",
                    models.PositiveSmallIntegerField(
                        choices=[
                            (0, "Unspecified"),
                            (1, "Key Compromise"),
                            (2, "Ca Compromise"),
                            (4, "Superseded"),
                            (5, "Cessation Of Operation"),
                            (9, "Privilege Withdrawn"),
                        ],
                        default=0,
                    ),
                ),
                ("listed_in", models.BigIntegerField(default=0)),
                (
                    "key",
                    models.ForeignKey(
                        db_index=False,
                        on_delete=django.db.models.deletion.PROTECT,
                        to="authority.authoritykey",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="TrustedPeer",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("peer", models.CharField(max_length=32)),
                (
                    "authority",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="trusted",
                        to="authority.authority",
                    ),
                ),
            ],
        ),
        migrations.AddConstraint(
            model_name="authoritykey",
            constraint=models.UniqueConstraint(
                fields=("authority", "generation"), name="one_key_a_generation"
            ),
        ),
        migrations.AddConstraint(
            model_name="counter",
            constraint=models.UniqueConstraint(
                fields=("authority", "minute", "name"), name="counted_once"
            ),
        ),
        migrations.AddConstraint(
            model_name="grant",
            constraint=models.UniqueConstraint(
                fields=("user", "role", "authority"), name="granted_once"
            ),
        ),
        migrations.AddConstraint(
            model_name="policychange",
            constraint=models.UniqueConstraint(fields=("domain", "since"), name="one_policy"),
        ),
        migrations.AddConstraint(
            model_name="publishedcrl",
            constraint=models.UniqueConstraint(fields=("key", "number"), name="numbered_once"),
        ),
        migrations.AddConstraint(
            model_name="publishedcrl",
            constraint=authority.constraints.QuickCompression(
                column="full", name="full_crl_compression"
            ),
        ),
        migrations.AddConstraint(
            model_name="publishedcrl",
            constraint=authority.constraints.QuickCompression(
                column="delta", name="delta_crl_compression"
            ),
        ),
        migrations.AddIndex(
            model_name="revocation",
            index=models.Index(fields=["key", "expires"], name="revocation_by_expiry"),
        ),
        migrations.AddIndex(
            model_name="revocation",
            index=models.Index(
                condition=models.Q(("listed_in", 0)), fields=["key"], name="not_yet_listed"
            ),
        ),
        migrations.AddConstraint(
            model_name="revocation",
            constraint=models.UniqueConstraint(fields=("key", "serial"), name="revoked_once"),
        ),
        migrations.AddConstraint(
            model_name="trustedpeer",
            constraint=models.UniqueConstraint(fields=("authority", "peer"), name="trusted_once"),
        ),
    ]
