"""What vehicles and authorities say to each other, and the checks on it."""
