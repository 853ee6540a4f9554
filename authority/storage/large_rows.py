"""Storing a row of megabytes. PostgreSQL takes three times as long to read it as text."""

import io
import struct
from typing import Any

from django.db import connection
from django.db.models import Model

_START, _END = b"PGCOPY\n\xff\r\n\0" + bytes(8), b"\xff\xff"
_FORMATS = {"bigint": "!q", "integer": "!i", "boolean": "?"}


def insert(row: Model) -> None:
    """It must have its primary key, and no column but whole numbers, booleans and bytes."""
    if connection.vendor != "postgresql":
        row.save(force_insert=True)
        return
    fields: Any = row._meta.concrete_fields
    parts = [_START, len(fields).to_bytes(2)]
    for field in fields:
        value, kind = getattr(row, field.attname), field.db_type(connection)
        packed = value if kind == "bytea" else struct.pack(_FORMATS[kind], value)
        parts += len(packed).to_bytes(4), packed
    columns = ", ".join(f'"{field.column}"' for field in fields)
    statement = f"COPY {row._meta.db_table} ({columns}) FROM STDIN (FORMAT binary)"
    connection.copy_in(statement, io.BytesIO(b"".join([*parts, _END])))  # type: ignore[attr-defined]
