"""Kinds of station, and the names of the services and roles that they may use."""
