from functools import cache

from django.db import connection

_names = cache(lambda: connection.introspection.table_names())


def tables(*prefixes):
    """Every row of the tables whose names start so; by default, of all."""
    rows = {}
    with connection.cursor() as cursor:
        for table in _names():
            if table.startswith(prefixes or ""):
                cursor.execute(f'SELECT * FROM "{table}" ORDER BY 1')
                rows[table] = [
                    tuple(bytes(v) if isinstance(v, memoryview) else v for v in row)
                    for row in cursor.fetchall()
                ]
    return rows
