"""The security service: signing and verifying for a radio stack, over a local socket."""
