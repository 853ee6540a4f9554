"""What the vehicle holds: its keys, its LTC and its pseudonyms."""
