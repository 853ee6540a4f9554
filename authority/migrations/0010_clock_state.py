from django.db import migrations, models


class Migration(migrations.Migration):
    """New names in the code alone. The table and its columns keep theirs."""

    dependencies = [("authority", "0009_forms_sent_once")]

    operations = [
        migrations.SeparateDatabaseAndState(
            state_operations=[
                migrations.RenameModel("ClockMark", "ClockState"),
                migrations.AlterModelTable("ClockState", "authority_clockmark"),
                migrations.RenameField("ClockState", "mark", "confirmed"),
                migrations.RenameField("ClockState", "floor", "watermark"),
                migrations.AlterField(
                    "ClockState", "confirmed", models.BigIntegerField(db_column="mark")
                ),
                migrations.AlterField(
                    "ClockState", "watermark", models.BigIntegerField(db_column="floor")
                ),
            ]
        )
    ]
