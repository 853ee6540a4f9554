from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("authority", "0001_initial")]

    operations = [migrations.AddField("revocation", "starts", models.BigIntegerField(default=0))]
