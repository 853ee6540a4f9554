"""The people who use the console: their accounts, roles and logins."""
