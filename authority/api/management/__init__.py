"""The management API, which programs call on the console's listener with a service token."""
