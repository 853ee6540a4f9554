"""Whether the database can hold any text that a user may enter."""

from django.db import connection

ADVICE = "Make one with `createdb --encoding=UTF8 --locale=C --template=template0 NAME`."


def fault() -> str:
    """Empty if there is none. SQL_ASCII stores any bytes, but counts and searches them wrongly."""
    if connection.vendor != "postgresql":
        return ""
    with connection.cursor() as cursor:
        cursor.execute("SHOW server_encoding")
        [found] = cursor.fetchone()
    if found == "UTF8":
        return ""
    return f"The database's encoding is {found}, and must be UTF8 to hold text in any language."
