"""The resolution authority: reports, cases, approvals and evidence."""
