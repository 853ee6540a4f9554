"""Bytes and files: DER, PEM, JSON on the wire, and secret files."""
