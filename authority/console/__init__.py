"""The operators' console: the admin site, and the pages that every kind of authority has."""
