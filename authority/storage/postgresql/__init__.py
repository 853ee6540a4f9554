"""Django's PostgreSQL backend, with deadlines, and without stale connections."""
