"""A node's database and keys in one encrypted file, and back. `docs/backup.md` is the manual."""
