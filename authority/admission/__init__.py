"""Who is let in, and how often: rate limits, the puzzle and proxies."""
