"""The registry of vehicles, and what operators do with it. It lives with the LTCA."""
