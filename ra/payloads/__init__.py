"""What a signed message says, for people to read. Its sender chose every byte."""
