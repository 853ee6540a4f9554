from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("authority", "0007_archive"),
        ("ra", "0002_dismissals_and_early_revocation"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.RemoveConstraint(
            model_name="report",
            name="reported_once",
        ),
        migrations.AddField(
            model_name="report",
            name="position",
            field=models.IntegerField(db_default=0, default=0),
        ),
        migrations.AddConstraint(
            model_name="report",
            constraint=models.UniqueConstraint(
                fields=("authority", "suspect", "reporter", "position"), name="one_report_a_place"
            ),
        ),
    ]
