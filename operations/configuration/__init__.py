"""A node's configuration: its settings, its file, and `secmace apply`, which follows that file."""
