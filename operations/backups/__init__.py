"""A node's database and keys in one encrypted file, and back. See `docs/operate/backup.md`."""
