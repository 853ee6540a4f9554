from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("pca", "0002_crl_pieces")]

    operations = [
        migrations.AddField(model, "shard", models.IntegerField(null=True))
        for model in ("batch", "pseudonym")
    ]
