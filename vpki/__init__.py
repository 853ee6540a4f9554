"""The SECMACE protocol, free of Django. Functions that depend on the time take it as `now`."""
