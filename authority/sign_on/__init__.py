"""Operators who log in through an OpenID Connect provider."""
