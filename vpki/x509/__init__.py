"""X.509: certificates, what they say of an authority, and CRLs."""
