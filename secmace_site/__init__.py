"""The Django project: one node, which hosts any set of authorities."""
