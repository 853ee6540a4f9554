"""The long-term CA: LTCs, tickets, their exchange for visitors, and their resolution."""
