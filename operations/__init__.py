"""Running a node: its configuration, server, schedule, metrics and backups."""
