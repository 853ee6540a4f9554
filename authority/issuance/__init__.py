"""What an LTCA and a PCA share when they issue: policies, and spending a ticket once."""
