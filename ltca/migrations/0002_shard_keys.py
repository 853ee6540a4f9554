from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("ltca", "0001_initial")]

    operations = [
        migrations.AddField(model, "shard", models.IntegerField(null=True))
        for model in ("exchange", "ticket")
    ]
