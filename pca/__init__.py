"""The pseudonym CA: pseudonyms, their status, and their resolution to a ticket."""
