"""The long-term CA: tickets, their exchange for visitors, and their resolution."""
