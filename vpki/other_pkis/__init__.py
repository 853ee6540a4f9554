"""Other makers' PKIs: their roots, and the lists that say what belongs to each.

They vouch for messages alone. None of them has a role in our directory.
"""
