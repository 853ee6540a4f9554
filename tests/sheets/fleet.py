"""A small fleet, and reading it back."""

import io

from sheets import Column, open_table

COLUMNS = (Column("vehicle_id", ("VIN",)), Column("owner", required=False))
CLEAN = "vehicle_id,owner\nWVW1,Müller\n007,Café €\n"
FLEET = [("WVW1", "Müller"), ("007", "Café €")]


def rows_of(content, **options):
    stream = io.BytesIO(content.encode() if isinstance(content, str) else content)
    with open_table(stream, COLUMNS, name="fleet", **options) as table:
        return list(table)


def read(content, **options):
    return [(row["vehicle_id"], row["owner"]) for row in rows_of(content, **options)]
