"""Registering a fleet from a file."""
