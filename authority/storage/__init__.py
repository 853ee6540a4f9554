"""Quick ways to the database and to Redis."""
